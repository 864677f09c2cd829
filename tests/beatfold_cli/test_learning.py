import json
import subprocess
import sys
from typing import get_args

import pytest
from typer.testing import CliRunner

from beatfold.analysis.core.settings import Denoiser
from beatfold.analysis.sounds.classifier import Algorithm
from beatfold.errors import BeatfoldError
from beatfold.models.file import read_model, shipped_model
from beatfold_cli import learning_flags
from beatfold_cli.main import build_app


def run(*arguments):
    result = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def markers(path, *flags):
    return json.loads(run("analyze", path, "--json", "--jobs", 1, *flags).stdout)["markers"]


def test_a_classifier_is_trained_alike_from_one_seed_and_then_scores(lab_folder, tmp_path):
    first, second = tmp_path / "1.npz", tmp_path / "2.npz"
    for out in (first, second):
        result = run(
            "train",
            "classifier",
            lab_folder,
            "--algorithm",
            "forest",
            "--trials",
            2,
            "--seed",
            3,
            "--out",
            out,
        )

    assert first.read_bytes() == second.read_bytes()
    assert "Analysing: 16 of 16" in result.stderr and "one animal left out" in result.stdout
    assert (
        f"train classifier {lab_folder.name} --algorithm forest --trials 2 --seed 3"
        in run("card", first).stdout
    )
    assert markers(lab_folder / "3-0.beatfold", "--classifier", first)["classifier_score"] > 0.5


def test_calibrate_writes_a_model_and_a_plot_that_analyze_uses(lab_folder, tmp_path):
    out = tmp_path / "echo.npz"
    result = run(
        "calibrate", lab_folder, "--trials", 3, "--control", "heart-rate", "--quantiles", 2, "--out", out
    )

    assert "by record" in result.stdout and "by animal" in result.stdout
    assert "heart-rate, 2 quantiles" in read_model(out).card.summary
    assert "limits of agreement" in out.with_suffix(".html").read_text()
    file = lab_folder / "0-0.beatfold"
    assert markers(file, "--calibration", out)["systole_ms"] > markers(file)["systole_ms"] + 20


def test_a_labs_own_denoiser_is_trained_and_used(lab_folder, tmp_path):
    out = tmp_path / "cpd.npz"
    run("train", "denoiser", lab_folder, "--denoiser", "cpd", "--search-recordings", 2, "--out", out)
    assert (
        markers(lab_folder / "0-0.beatfold", "--denoiser", "cpd", "--denoiser-model", out)["denoiser_gain"]
        > 0.5
    )
    assert json.loads(run("card", "cnn", "--json").stdout)["id"] == shipped_model("cnn").id


def test_evaluate_compares_denoisers(lab_folder):
    flags = "--denoiser", "none", "--denoiser", "pca", "--algorithm", "knn", "--trials", 3
    plain, denoised = map(json.loads, run("evaluate", lab_folder, *flags, "--json").stdout.splitlines())

    assert plain["usable"] > 0.8 and plain["left_out"]["knn"]["accuracy"] > 0.7
    assert 0.8 < denoised["amplitude_ratios"]["s1_peak_to_peak"]["median"] < 1.01


def test_evaluate_never_scores_a_model_on_its_own_animals(lab_folder, lab_classifier, tmp_path):
    lab_classifier.write(model := tmp_path / "m.npz")
    with pytest.raises(BeatfoldError, match="learned from all of these animals"):
        run("evaluate", lab_folder, "--classifier", model)

    (table := tmp_path / "t.csv").write_text(
        (lab_folder / "labels.csv").read_text().replace("pig 3", "new|pig")
    )
    result = run("evaluate", lab_folder, "--classifier", model, "--labels", table)
    assert "learned from them: pig 0, pig 1, pig 2" in result.stderr
    assert (
        "by the given model" in result.stdout
        and r"new\|pig" in result.stdout
        and "pig 0" not in result.stdout
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train classifier --out m.npz", "either a folder of recordings or --simulated"),
        ("train classifier . --out m.npz", "has no labels.csv"),
        ("train classifier --simulated --out no/m.npz", "its folder is missing"),
        ("evaluate --simulated --denoiser wavelet", "no denoiser 'wavelet'"),
        ("calibrate --simulated --quantiles 8 --out m.npz", "needs --control"),
        ("calibrate --simulated --out m.html", "would both be"),
        ("card nothing", "cannot read the model"),
    ],
)
def test_a_mistake_is_named_before_any_work(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(BeatfoldError, match=message):
        run(*arguments.split())


def test_the_flags_offer_every_choice():
    assert get_args(learning_flags.AlgorithmName) == tuple(Algorithm)
    assert get_args(learning_flags.DenoiserName) == tuple(Denoiser)


WITHOUT_THE_EXTRA = """
import sys
sys.modules.update(dict.fromkeys(["jax", "optax", "sklearn", "tensorly"]))
import beatfold
from beatfold_cli.main import main

file, model = sys.argv[1:]
recording = beatfold.read(file)
assert all(beatfold.analyze(recording, denoiser=name).accepted for name in ("cnn", "cpd", "efica"))
assert beatfold.analyze(recording, classifier=beatfold.read_model(model)).markers.classifier_score is not None
assert not [name for name in sys.modules if name.startswith("beatfold.learning")]

for command in (["denoiser"], ["classifier", "--algorithm", "svm"]):
    sys.argv = ["beatfold", "train", *command, "--simulated", "--out", model]
    try:
        main()
    except SystemExit as stop:
        assert stop.code == 1
"""


def test_serving_needs_no_training_library_and_training_says_how_to_get_one(
    lab_folder, lab_classifier, tmp_path
):
    lab_classifier.write(model := tmp_path / "m.npz")
    command = [sys.executable, "-c", WITHOUT_THE_EXTRA, lab_folder / "0-0.beatfold", model]
    result = subprocess.run(command, capture_output=True, text=True, check=False)

    assert result.returncode == 0, result.stderr
    assert [line.partition(",")[0] for line in result.stderr.splitlines()] == [
        "beatfold: training needs jax",
        "beatfold: training needs sklearn",
    ]


@pytest.mark.parametrize(
    "command",
    [
        "train classifier --simulated --out",
        "train strain --out",
        "train sounds data --out",
        "train beats ecg data --out",
        "calibrate --simulated --out new.npz --plot",
    ],
)
def test_an_output_never_replaces_a_recording(command, tmp_path):
    recording = tmp_path / "pig.csv"
    recording.write_text("t,ECG\n0,1\n")

    with pytest.raises(BeatfoldError, match="no earlier output"):
        run(*command.split(), recording)
    assert recording.read_text() == "t,ECG\n0,1\n"
