import pytest

from beatfold.longitudinal.groups import Spread, holm, welch_test


def test_holms_adjustment_steps_down_and_keeps_the_order():
    assert holm([0.04, 0.01, 0.03, 0.6, 0.7]) == pytest.approx([0.12, 0.05, 0.12, 1, 1])


@pytest.mark.parametrize(("one", "other"), [([1], [2, 3]), ([1, 1], [2, 2])])
def test_there_is_no_test_without_a_variance(one, other):
    assert welch_test(Spread.of(one), Spread.of(other)) is None
