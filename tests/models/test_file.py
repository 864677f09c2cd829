import io
import json
import zipfile

import numpy as np
import pytest

from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.errors import ModelError, SettingsError
from beatfold.models import archive
from beatfold.models.file import Model, ModelCard, ModelKind, read_model, shipped_model, shipped_names

CARD = ModelCard(summary="A test.", trained_on="Nothing.", data="simulated", scores={"f1": 0.5})
MODEL = Model(ModelKind.CLASSIFIER, CARD, {"w": np.arange(6.0).reshape(2, 3).T, "b": 2}, {"depth": 3})


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def repacked(**replaced):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(MODEL.to_bytes())) as old, zipfile.ZipFile(file, "w", 8) as new:
        for name in old.namelist():
            new.writestr(name, replaced.get(name.removesuffix(".npy")) or old.read(name))
    return file.getvalue()


def header(**changed):
    fields = json.loads(np.load(io.BytesIO(MODEL.to_bytes()))["header"].tobytes()) | changed
    return npy(np.frombuffer(json.dumps(fields).encode(), np.uint8))


def test_a_model_comes_back_from_its_file_and_is_plain_npz(tmp_path):
    MODEL.write(tmp_path / "m.npz")
    again = read_model(tmp_path / "m.npz", ModelKind.CLASSIFIER)

    assert (again, again.card, again.to_bytes()) == (MODEL, CARD, MODEL.to_bytes())
    assert again.array("w", 3, None).tolist() == [[0, 3], [1, 4], [2, 5]]
    assert np.load(tmp_path / "m.npz", allow_pickle=False)["b"] == 2
    assert [path.name for path in tmp_path.iterdir()] == ["m.npz"]


def test_no_cut_or_flipped_byte_gives_another_model_or_another_error():
    content = MODEL.to_bytes()
    for place in range(len(content)):
        with pytest.raises(ModelError):
            read_model(content[:place])
        for bits in (0x01, 0xFF):
            try:
                assert (
                    read_model(content[:place] + bytes([content[place] ^ bits]) + content[place + 1 :])
                    == MODEL
                )
            except ModelError as error:
                assert "\n" not in str(error)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a Beatfold model"),
        (b"\x80\x04K\x01.", "not a Beatfold model"),
        (repacked(b=npy(np.array(3))), "checksum"),
        (repacked(b=npy(np.array([{}]))), "does not hold the numbers"),
        (repacked(b=npy(np.array(np.nan))), "finite"),
        (
            repacked(b=npy(np.zeros(1)).replace(b"(1,), }         ", b"(9999999999,), }")),
            "does not hold the numbers",
        ),
        (repacked(header=header(version=2)), "format version 2; this release reads 1"),
        (repacked(header=header(format="other")), "not a Beatfold model"),
        (repacked(header=header(config={"depth": 4})), "checksum"),
        (repacked(header=header(card={})), "card.summary"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_refused_with_its_cause(content, message):
    with pytest.raises(ModelError, match=message):
        read_model(content)


def test_other_archives_kinds_and_paths_are_refused(tmp_path):
    np.savez(tmp_path / "other.npz", w=[1])
    with pytest.raises(ModelError, match=r"other\.npz is an archive with no model header"):
        read_model(tmp_path / "other.npz")
    with pytest.raises(ModelError, match="is a classifier model; expected a calibration model"):
        read_model(MODEL.to_bytes(), ModelKind.CALIBRATION)
    with pytest.raises(ModelError, match="cannot read"):
        read_model(tmp_path)
    with pytest.raises(ModelError, match="cannot write"):
        MODEL.write(tmp_path / "missing" / "m.npz")


def test_the_limit_holds_for_the_file_and_for_what_it_unpacks_to(monkeypatch):
    monkeypatch.setattr(archive, "MAX_MODEL_BYTES", 2**20)
    with pytest.raises(ModelError, match="file is larger than the limit"):
        read_model(bytes(2**20 + 1))
    with pytest.raises(ModelError, match="unpacked, is larger than the limit"):
        read_model(repacked(w=npy(np.zeros(2**18))))


def test_a_missing_or_misshapen_array_is_named():
    with pytest.raises(ModelError, match=r"'w' has shape \(3, 2\); expected \(any, 3\)"):
        MODEL.array("w", None, 3)
    with pytest.raises(ModelError, match="no array 'v'"):
        MODEL.array("v")


def test_a_card_holds_no_control_characters():
    assert ModelCard(summary="a\0\x1b[2J", trained_on="", data="real").summary == "a  [2J"


def test_settings_name_a_model_by_its_id_and_never_open_text_as_a_path(tmp_path):
    MODEL.write(path := tmp_path / "m.npz")
    settings = AnalysisSettings(classifier=path)
    stored = AnalysisSettings.model_validate_json(settings.model_dump_json())
    other = AnalysisSettings(classifier=Model(ModelKind.CLASSIFIER, CARD, {"b": 3}))

    assert stored == settings and stored.fingerprint == settings.fingerprint
    assert len({settings.fingerprint, other.fingerprint, AnalysisSettings().fingerprint}) == 3
    with pytest.raises(SettingsError, match="read_model"):
        AnalysisSettings.of(classifier=str(path))


@pytest.mark.parametrize("name", shipped_names())
def test_a_shipped_model_says_what_it_learned_from_and_how_to_make_it(name):
    card = shipped_model(name).card
    assert card.trained_on and card.command.startswith("beatfold train ")
