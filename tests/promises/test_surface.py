from tests.promises import surface


def test_a_program_written_against_a_release_keeps_working(app):
    assert sorted(surface.promised() - surface.current(app)) == []


def test_every_addition_is_recorded(app):
    assert sorted(surface.current(app) - surface.recorded()) == [], "run python -m tests.promises.surface"
