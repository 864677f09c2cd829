from beatfold.retry import Backoff


def test_waits_double_up_to_the_limit():
    assert [Backoff(1, 5, jitter=0).wait_s(failures) for failures in range(1, 6)] == [1, 2, 4, 5, 5]


def test_waits_are_jittered_and_stay_bounded_after_a_million_failures():
    waits_s = {Backoff(1, 120).wait_s(10**6) for _ in range(20)}
    assert len(waits_s) > 1 and all(60 <= wait_s <= 120 for wait_s in waits_s)
