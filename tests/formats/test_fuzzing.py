import pytest

from benchmarks.fuzzing import TARGETS


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", TARGETS)
def test_a_damaged_input_gives_a_result_or_a_one_line_refusal(tmp_path, name):
    target = TARGETS[name]()

    gave_a_result = {target.run(case, tmp_path) for case in range(400)}

    assert gave_a_result == {True, False}
