"""What is stored of a recording when it arrives."""

import pytest

from beatfold.store.recordings import catalog


@pytest.mark.parametrize(("days_ahead", "is_uncertain"), [(-30, False), (0.6, False), (2, True), (365, True)])
def test_a_time_that_no_time_zone_explains_is_uncertain(engine, put, days_ahead, is_uncertain):
    recording_id = put(animal="Pig", days_old=-days_ahead)

    with engine.connect() as connection:
        assert catalog.get(connection, recording_id).time_uncertain is is_uncertain
