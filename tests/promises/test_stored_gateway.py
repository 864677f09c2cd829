"""What a gateway has stored since the first release keeps opening."""

from uuid import UUID

from beatfold.formats import container
from gateway.spool.files import Spool
from gateway.spool.folder import DataFolder
from gateway.spool.replacements import list_replacements
from gateway.watch.versions import load_versions
from tests.needs import ROOT

FOLDER = DataFolder(ROOT / "tests/promises/v2/gateway")


def test_a_requested_recording_keeps_its_id_and_its_mark():
    (waiting,) = Spool(FOLDER).waiting()
    recording = container.decode(Spool(FOLDER).read(waiting.id))
    assert recording.id == waiting.id and recording.requested


def test_a_watched_files_last_version_and_its_replacement_are_read():
    (version,) = load_versions(FOLDER, "Pig 7", ["Pig 7/a.csv"])
    ((_, note),) = list_replacements(FOLDER)
    assert (version.tails, version.ids) == ({"Pig 7/a.csv": (1000, 7)}, [UUID(int=2)])
    assert (note.animal, note.old, note.new) == ("Pig 7", [UUID(int=1)], [UUID(int=2)])
