import json

from tests.needs import shared


def test_each_channel_is_listed_with_what_it_is_taken_for(tmp_path, run_here):
    (tmp_path / "a.csv").write_text("t (ms),EKG (uV),A2\n0,1.5,7\n2,,8\n4,2.5,9\n")

    run = run_here("info", tmp_path / "a.csv", "--channel", "A2=acceleration")

    assert run.out[2].split() == ["1", "EKG", "ecg", "500", "Hz", "mV", "3", "0.002", "s"]
    assert run.out[3].split() == ["2", "A2", "acceleration", "500", "Hz", "counts", "3", "-"]
    assert "--recorded-at" in run.out[4]


def test_a_name_cannot_steer_the_terminal(tmp_path, run_here):
    (tmp_path / "\x1b[2J.csv").write_text("t (ms),ECG\n0,1\n2,2\n4,3\n")
    (tmp_path / "\x1b[2J.edf").touch()

    run = run_here("info", tmp_path)

    assert run.out and run.err and "\x1b" not in "".join(run.out + run.err)


def test_public_files_without_a_heart_say_so(run_here):
    run = run_here("info", shared("files/edf"), "--json")

    notes = [json.loads(line)["notes"][0] for line in run.out]
    assert (run.status, notes[0]) == (0, "it holds no signals")
    assert len(notes) == 8 and all("--channel" in note for note in notes[1:])
