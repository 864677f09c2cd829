import pytest

from beatfold.store.registry.names import near_miss


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("ap109", "AP109"),
        ("AP-109", "AP109"),
        ("AP 0109 ", "AP109"),
        ("ＡＰ１０９", "AP109"),
        ("drug", "Drug"),
        ("contol", "control"),
        ("Vehicles", "vehicle"),
        ("10mg/kg", "10 mg/kg"),
    ],
)
def test_a_slip_finds_the_name_that_was_meant(typed, meant):
    assert near_miss(typed, ["AP110", "sham", meant]) == meant


@pytest.mark.parametrize(
    ("new", "known"),
    [
        ("AP110", "AP109"),
        ("AP109", "AP109"),
        ("BP109", "AP109"),
        ("treatment B", "treatment A"),
        ("female", "male"),
        ("1.0 mg/kg", "10 mg/kg"),
        ("1-1", "11"),
        ("low dose", "high dose"),
        ("+", "-"),
    ],
)
def test_names_that_a_study_uses_side_by_side_are_no_slip(new, known):
    assert near_miss(new, [known]) is None
