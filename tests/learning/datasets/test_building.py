"""On small files in PhysioNet's layouts, which the wfdb package and SciPy write."""

import json

import numpy as np
import pytest
import wfdb
from scipy.io import savemat

from beatfold.learning.datasets.annotations import read_annotations
from beatfold.learning.datasets.building import SETS, build
from beatfold.learning.datasets.downloads import Downloads
from beatfold.learning.public_data import read_set
from beatfold.learning.rhythm.labelled import read_labelled
from tests.needs import shared


def pulses(rate_hz, length_s):
    """One each 0.8 s, from 0.4 s."""
    return np.exp(-(((np.arange(round(rate_hz * length_s)) / rate_hz % 0.8 - 0.4) / 0.015) ** 2))


def record(folder, name, rate_hz, length_s, leads=("ECG",), comments=None, **annotations):
    folder.mkdir(parents=True, exist_ok=True)
    signals = np.column_stack([pulses(rate_hz, length_s)] * len(leads))
    described = {"units": ["mV"] * len(leads), "sig_name": list(leads), "fmt": ["16"] * len(leads)}
    wfdb.wrsamp(name, rate_hz, p_signal=signals, comments=comments, write_dir=str(folder), **described)

    for extension, marks in annotations.items():
        times_s, symbols, texts = zip(*((*mark, "")[:3] for mark in sorted(marks)), strict=True)
        samples = np.rint(np.array(times_s) * rate_hz).astype(int)
        wfdb.wrann(name, "x", samples, list(symbols), aux_note=list(texts), write_dir=str(folder))
        (folder / f"{name}.x").rename(folder / f"{name}.{extension}")


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    root = tmp_path_factory.mktemp("downloads")
    files = root / "physionet.org/files"
    beats = [(0.4 + 0.8 * n, "V" if n in (40, 41) else "N") for n in range(75) if n not in (50, 51)]

    for name in ("100", "101", "102"):
        record(
            root / "mit-bih-arrhythmia-database-1.0.0",
            name,
            360,
            61,
            ("V5", "MLII"),
            atr=[(0.1, "+", "(N"), *beats],
        )
    for name in ("em", "ma"):
        record(files / "nstdb/1.0.0", name, 360, 41, ("noise1", "noise2"))
    record(files / "vfdb/1.0.0", "421", 250, 60, atr=[(0.1, "+", "(N"), (35, "+", "(VT"), (50, "+", "(N")])
    record(files / "cudb/1.0.0", "cu01", 250, 60, atr=[(1, "N"), (40, "[")])
    record(files / "challenge-2017/1.0.0/training/A00", "A00004", 300, 30)
    write(files / "challenge-2017/1.0.0/REFERENCE-v3.csv", "A00/A00004,A\nA00/A00005,O\n")
    record(files / "physiozoo/1.0.0/wfdb_format/dog/Dog_01", "Dog_01", 500, 61, qrs=beats)

    shape = list(zip((-0.2, -0.16, -0.12, -0.04, 0, 0.04, 0.2, 0.3, 0.36), "(p)(N)(t)", strict=True))
    waves = [(1.2 + 0.8 * n + at_s, symbol) for n in range(4) for at_s, symbol in shape]
    notes = ["<age>: 51", "<diagnoses>:", "Rhythm: Atrial fibrillation."]
    record(files / "ludb/1.0.1/data", "1", 500, 10, ("ii", "avf"), notes, ii=waves, avf=waves)
    late = [(at_s + 40, symbol) for place, (at_s, symbol) in enumerate(waves) if place % 9 != 6]
    record(files / "qtdb/1.0.0", "sel230", 250, 70, ("MLII", "V1"), q1c=late)

    record(files / "challenge-2016/1.0.0/training-a", "a0001", 2000, 31, ("PCG", "ECG"))
    cycle = ((0, "S1"), (240, "systole"), (640, "S2"), (840, "diastole"))
    states = np.array([(801 + 1600 * n + at, state) for n in range(30) for at, state in cycle], object)
    (labels := files / "challenge-2016/1.0.0/annotations/hand_corrected/training-a_StateAns").mkdir(
        parents=True
    )
    savemat(labels / "a0001_StateAns.mat", {"state_ans": states})

    for sensor, leads in (("ecg", ("I", "II")), ("acc", ("az",)), ("pcg", ("PCG",))):
        record(files / "senssmarttech/1.0.0/WFDB", f"2_14-08-15_{sensor}", 1000, 30, leads)
    columns = "Subject number,Median heart rate (bpm),Before (B)  / after (A) activity,ECG,ACC,PCG"
    row = "2,{},B,2_14-08-15_ecg,2_14-08-15_acc,2_14-08-15_pcg"
    write(
        files / "senssmarttech/1.0.0/Demographics.csv", f",\n{columns}\n{row.format(75)}\n{row.format(90)}\n"
    )

    pressure = 50 + 50 * np.sin(2 * np.pi * (np.arange(6000) - 200) / 400)
    data = dict.fromkeys(("ecg", "acc_x", "acc_y", "acc_z"), pulses(500, 12).tolist())
    valve = {"ed": list(range(200, 6000, 400)), "es": list(range(340, 6000, 400))}
    for name in ("AP/AP105/baseline/AP105_baseline_b_000.json", "MK/MK21/crt/MK2116_crt_b_000.json"):
        whole = data | {"sample_rate": 500, "lvp": pressure.tolist()}
        write(files / "cardiac-accel-canine-porcine/1.0.0/accelerometer_data" / name, json.dumps(whole))
        write(root / "aortic-valve-event-detection/targets_json" / name, json.dumps(valve))
    return root


@pytest.fixture(scope="module")
def data(downloads, tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    for name in SETS:
        build(name, Downloads(downloads), folder / name)
    return folder


def test_every_set_is_built_as_training_reads_it(data):
    counts = {name: len([own.recording for own in read_set(data / name)]) for name in SETS}
    assert counts == {
        "pigs": 1,
        "dogs": 1,
        "pigs-noisy": 3,
        "no-heart": 3,
        "pcg": 1,
        "chest": 1,
        "ecg": 2,
        "ecg-noisy": 2,
        "paced": 2,
        "rhythms": 5,
        "waves": 3,
        "zoo": 2,
    }


@pytest.mark.parametrize("name", ["ecg", "paced", "zoo", "chest"])
def test_each_labelled_beat_lies_on_its_peak(data, name):
    strip = read_set(data / name)[-1]
    ecg = strip.recording.channels[0]
    assert ecg.values()[np.rint(np.array(strip.reference.beats_s) * ecg.rate_hz).astype(int)].min() > 0.95


def test_the_references_hold_the_values_that_were_put_in(data):
    (pig,), (person,) = read_set(data / "pigs"), read_set(data / "pcg")
    assert (pig.reference.heart_rate_bpm, pig.reference.systole_ms) == (75, 280)
    assert pig.reference.dpdt_max_mmhg_s == pytest.approx(50 * 2 * np.pi / 0.8, abs=2)
    assert pig.pressure.values().max() == pytest.approx(100, abs=0.01)
    assert (person.reference.systole_ms, person.reference.s1_s[0]) == (320, (0.4, 0.52))

    marked = [own.reference for own in read_set(data / "waves")]
    assert {(own.pr_ms, own.qrs_ms, own.qt_ms) for own in marked} == {(160, 80, 400)}
    assert (marked[0].notes, marked[1].subject) == (("Rhythm: Atrial fibrillation",), "mitdb-230")


def test_rhythms_keep_their_episodes_and_ventricular_beats(data):
    strips = {own.record: own for own in read_labelled(data / "rhythms")}
    episodes = {
        name: [tuple(dict(each).values()) for each in own.episodes or ()] for name, own in strips.items()
    }

    assert episodes == {
        "mitdb_101_0000": [],
        "mitdb_101_0030": [("pause", 9.6, 12)],
        "vfdb_421_0030": [("vt", 5, 20)],
        "cudb_01_0030": [("vf", 10, 30)],
        "cinc2017_A00004": [],
    }
    assert strips["mitdb_101_0030"].ventricular_s == (2.4, 3.2)
    assert strips["cinc2017_A00004"].atrial_fibrillation


def test_noise_has_its_stated_level_and_no_heart_has_no_heart(data):
    clean, noisy = (read_set(data / name)[0].recording.channels[0].values() for name in ("ecg", "ecg-noisy"))
    assert 20 * np.log10(np.ptp(clean) / 8**0.5 / (noisy - clean).std()) == pytest.approx(6, abs=0.05)

    def likeness(name):
        return np.corrcoef(pulses(500, 12), read_set(data / name)[0].recording.channels[1].values())[0, 1]

    assert abs(likeness("no-heart")) < 0.1 and 0.5 < likeness("pigs-noisy") < 0.99


def test_a_real_annotation_file_reads_as_the_wfdb_package_reads_it():
    path = shared("files/wfdb/100.atr")
    theirs = wfdb.rdann(str(path.with_suffix("")), "atr")
    ours = read_annotations(path, 360)

    assert [(round(own.time_s * 360), own.symbol) for own in ours] == list(
        zip(theirs.sample, theirs.symbol, strict=True)
    )
    assert ours[0].text == "(N"


def test_the_command_builds_what_it_can_and_names_what_is_missing(downloads, tmp_path, run_here):
    ran = run_here(
        "datasets",
        downloads / "mit-bih-arrhythmia-database-1.0.0",
        tmp_path,
        "--set",
        "ecg-noisy",
        "--set",
        "ecg",
    )

    assert (ran.status, ran.out) == (1, ["ecg: 2 records"])
    assert "Noise Stress Test Database (nstdb)" in ran.err[0]
    assert [path.name for path in tmp_path.iterdir()] == ["ecg"]
