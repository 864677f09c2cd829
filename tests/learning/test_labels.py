import shutil

import pytest

from beatfold.errors import BeatfoldError, SettingsError
from beatfold.learning.cohort import Classes, Cohort, CohortMember, simulated_cohort
from beatfold.learning.labels import read_cohort
from beatfold.simulation.study import paper_pigs


@pytest.fixture
def cohort_of(lab_folder, tmp_path):
    for name in ("a/one", "b/one", "b/two"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(lab_folder / "0-0.beatfold", tmp_path / f"{name}.beatfold")
    (tmp_path / "cut.edf").write_bytes(b"0       ")

    def cohort_of(text, name="labels.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8-sig" if name.endswith("csv") else "utf-8")
        return read_cohort([tmp_path], **options)

    return cohort_of


def test_a_table_as_a_french_spreadsheet_saves_it_is_read(cohort_of):
    cohort = cohort_of(
        "Record;Subject;Group;Systole (ms)\r\na\\one;Bébé;HF ;281,5\r\nTWO.beatfold;bébé;;\r\n"
    )
    assert [(each.animal, each.label, each.systole_ms) for each in cohort.members] == [
        ("Bébé", "hf", 281.5),
        ("Bébé", None, None),
    ]
    assert cohort.data == "simulated" and cohort.members[0].read().duration_s == 8


def test_the_public_sets_reference_is_a_table(cohort_of):
    line = '{"record": "two", "animal": 7, "intervention": "ischemia", "systole_ms": 250}'
    (member,) = cohort_of(line, "reference.jsonl", label_column="Intervention").members
    assert (member.animal, member.label, member.systole_ms) == ("7", "ischemia", 250)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,animal\nthree,p", "line 2: there is no recording 'three'"),
        ("file,animal\none,p", "could be .*a/one.* or .*b/one"),
        ("file,animal\nb,p", "could be"),
        ("file,animal\ntwo,p\nb/two.beatfold,q", "line 3: .* is listed twice; see .*line 2"),
        ("file,animal\ntwo,", "line 2: the animal is blank"),
        ("file,label\ntwo,x", "no column named 'animal'"),
        ("file,animal", "lists no recordings"),
        ("file,animal,systole_ms\ntwo,p,0.28", "line 2: the systole is 0.28; expected 10 to 1000 ms"),
        ("file,animal\ncut.edf,p", r"cut\.edf"),
        (f"file,animal\n{'x' * 300},p", "there is no recording"),
    ],
    ids=range(10),
)
def test_a_bad_table_is_refused_with_its_line(cohort_of, text, message):
    with pytest.raises(BeatfoldError, match=message):
        cohort_of(text)


def classes(labels, **named):
    return Classes.of(Cohort("", tuple(CohortMember("", "", None, label) for label in labels)), **named)


def test_the_positive_class_is_never_a_guess():
    assert classes(["healthy", "hf"]) == classes(["healthy", "hf", "x"], positive="HF", negative="healthy")
    assert classes(["a", "b"], negative="b") == classes(["a", "b"], positive="a") == Classes("a", "b")
    for labels, named in [
        (["a", "b"], {}),
        (["healthy", "healty", "hf"], {"positive": "hf"}),
        (["a", "b"], {"positive": "c"}),
        (["a", "b"], {"positive": "a", "negative": "a"}),
        (["a", None], {}),
    ]:
        with pytest.raises(SettingsError):
            classes(labels, **named)


def test_the_shipped_models_pigs_are_not_the_benchmarks():
    trained = {member.read.args[0].seed for member in simulated_cohort(0).members}
    assert len(trained) == 10 and trained.isdisjoint(pig.seed for pig in paper_pigs(0))


def test_an_animal_is_one_however_its_name_is_spaced(cohort_of):
    cohort = cohort_of("file,animal\na/one,Pig 1-12\nb/one,pig1_12\ntwo,Pig 11-2")
    assert [each.animal for each in cohort.members] == ["Pig 1-12", "Pig 1-12", "Pig 11-2"]


def test_a_systole_in_seconds_is_converted(cohort_of):
    (member,) = cohort_of("file,animal,Systole (s)\ntwo,p,0.25").members
    assert member.systole_ms == 250
