from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from scipy.io import matlab, savemat

from beatfold.errors import FormatError, LimitError
from beatfold.formats.matlab.container import read_variables
from beatfold.formats.options import ReadOptions
from beatfold.formats.reading import open_recording

RAMP = np.arange(100) / 100
AXES = np.column_stack([RAMP, RAMP, RAMP])


@pytest.fixture
def opened(tmp_path):
    def opened(variables, version="5", **options):
        savemat(tmp_path / "a.mat", variables, format=version, do_compression=version == "5")
        return open_recording(tmp_path / "a.mat", ReadOptions(**options))

    return opened


def described(source):
    return [(own.name, own.kind, own.unit, own.rate_hz) for own in source.outline.channels]


@pytest.mark.parametrize("version", ["4", "5"])
def test_labcharts_blocks_keep_their_pause_their_rates_and_their_units(opened, version):
    source = opened(
        {
            "data": np.arange(1.0, 10),
            "datastart": [[1.0, 7], [5, -1]],
            "dataend": [[4.0, 9], [6, -1]],
            "samplerate": [[4.0, 4], [2, 0]],
            "titles": ["ECG", "LVP"],
            "unittext": ["mmHg", "V   "],
            "unittextmap": [[2.0, 2], [1, -1]],
            "blocktimes": [740_045.5, 740_045.5 + 1.5 / 86_400],
        },
        version,
    )
    ecg, pressure = source.read().channels

    assert described(source) == [("ECG", "ecg", "mV", 4), ("LVP", "pressure", "mmHg", 2)]
    np.testing.assert_array_equal(ecg.values() / 1000, [1, 2, 3, 4, np.nan, np.nan, 7, 8, 9])
    np.testing.assert_array_equal(pressure.values(), [5, 6])
    assert source.outline.recorded_at == datetime(2026, 3, 4, 12, tzinfo=UTC)


@pytest.mark.parametrize(
    ("variables", "channels"),
    [
        ({"ecg": RAMP, "Fs": 500, "beats": np.arange(60)}, [("ecg", "ecg", "", 500)]),
        ({"t": np.arange(100) / 250, "ECG_uV": RAMP}, [("ECG_uV", "ecg", "mV", 250)]),
        (
            {"ecg": RAMP, "fs_ecg": 500, "acc": AXES, "acc_fs": 200},
            [("ecg", "ecg", "", 500), *((f"acc {n}", "acceleration", "", 200) for n in (1, 2, 3))],
        ),
        (
            {
                "data": AXES[:, :2],
                "labels": ["ECG ", "Resp"],
                "units": ["mV", "V "],
                "isi": 2,
                "isi_units": "ms",
            },
            [("ECG", "ecg", "mV", 500), ("Resp", "other", "V", 500)],
        ),
        (
            {"run_Ch1": {"title": "ECG", "units": "mV", "interval": 0.002, "values": RAMP}},
            [("ECG", "ecg", "mV", 500)],
        ),
        (
            {"Data": RAMP, "Fs": 500, "Channels": {"name": "D", "type": "electrography", "unit": "mV"}},
            [("D", "ecg", "mV", 500)],
        ),
        (
            {
                "data_block1": AXES.T[:1],
                "titles_block1": "ECG",
                "units_block1": "V",
                "ticktimes_block1": RAMP,
            },
            [("ECG", "ecg", "mV", 100)],
        ),
    ],
    ids=["by hand", "times", "two rates", "AcqKnowledge", "Spike2", "PhysioZoo", "LabChart's simple format"],
)
def test_variables_become_channels(opened, variables, channels):
    source = opened(variables)
    assert described(source) == channels
    np.testing.assert_array_equal(source.read().channels[0].samples, RAMP)


def test_it_says_which_variable_to_name(opened):
    variables = {"val": RAMP, "other": np.arange(70)}
    with pytest.raises(FormatError, match="--rate HZ gives it"):
        opened(variables)

    assert "one of 'val', 'other', as in --channel 'val=ecg'" in opened(variables, rate_hz=500).notes[0]
    assert described(opened(variables, rate_hz=500, channels={"val": "ecg:mV"})) == [
        ("val", "ecg", "mV", 500)
    ]


def test_version_7_3_is_told_how_to_save(tmp_path):
    (tmp_path / "a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(600))
    with pytest.raises(FormatError, match="-v7"):
        open_recording(tmp_path / "a.mat")


def test_numbers_that_matlab_itself_wrote_equal_scipys_reading():
    """SciPy ships files from several versions of MATLAB, in both byte orders."""
    compared = 0
    for path in (Path(matlab.__file__).parent / "tests/data").glob("test*_[4-7].*.mat"):
        if "hdf5" not in path.name:
            theirs = matlab.loadmat(path, simplify_cells=True)
            for name, ours in read_variables(path.read_bytes(), 1 << 20).items():
                if isinstance(ours, np.ndarray) and "sparse" not in name:
                    np.testing.assert_array_equal(ours, theirs[name])
                    compared += 1
    assert compared > 20


def test_what_unpacks_beyond_the_limit_is_refused(tmp_path):
    savemat(tmp_path / "a.mat", {"ecg": np.zeros(10_000)}, do_compression=True)
    with pytest.raises(LimitError, match="limit of 1000 bytes"):
        read_variables((tmp_path / "a.mat").read_bytes(), 1000)
