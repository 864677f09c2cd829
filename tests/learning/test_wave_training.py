import json
import shutil

import numpy as np
import pytest

from beatfold.analysis.waves.mean_beat import FRAME
from beatfold.analysis.waves.network import WaveNetwork
from beatfold.errors import FormatError
from beatfold.learning.progress import silent
from beatfold.learning.waves.examples import QRS_END, QRS_ONSET, T_END, WaveExamples
from beatfold.learning.waves.sources import fold_of, marked_beats
from beatfold.models.file import ModelKind, read_model
from tests import needs


def copy_strips(folder, count):
    source = needs.shared("data/waves")
    lines = (source / "reference.jsonl").read_text().splitlines()[:count]
    for name, kept in (("waves", lines), ("rhythms", [])):
        (folder / name).mkdir()
        (folder / name / "reference.jsonl").write_text("\n".join(kept))
    for line in lines:
        for path in source.glob(json.loads(line)["record"] + ".*"):
            shutil.copy(path, folder / "waves")
    return folder


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return copy_strips(tmp_path_factory.mktemp("data"), 24)


def test_the_marks_of_an_example_stay_on_its_waves(data):
    inputs, marks_s, presence = WaveExamples(marked_beats(data, silent), np.random.default_rng(0)).batch(200)
    near = np.abs(FRAME.times_s) < 0.1
    steepest_s = FRAME.times_s[near][np.abs(inputs[:, near, 1]).argmax(axis=1)]

    assert np.mean((marks_s[:, QRS_ONSET] < steepest_s) & (steepest_s < marks_s[:, QRS_END])) > 0.9
    assert np.isnan(marks_s[presence[:, 0] == 0, 0]).all()
    assert np.nanmin(marks_s[:, T_END]) < 0.2 and np.nanmax(marks_s[:, T_END]) > 0.5


def test_the_command_writes_a_model_that_never_saw_the_held_out_people(data, tmp_path, run_here):
    run = run_here("train", "waves", data, "--out", tmp_path / "w.npz", "--steps", "2", "--hold-out", "1")
    model = read_model(tmp_path / "w.npz", ModelKind.WAVES)

    assert run.status == 0 and model.card.animals
    assert 1 not in map(fold_of, model.card.animals)
    assert np.isfinite(
        list(WaveNetwork.of(model).estimate(np.sinc(50 * FRAME.times_s)).times_s.values())
    ).all()


def test_a_folder_without_marks_is_refused(tmp_path):
    with pytest.raises(FormatError, match="no readable strip"):
        marked_beats(copy_strips(tmp_path, 0), silent)
