"""The ECG's intervals and a pressure alone, from a stored recording to the API and the pages."""

import numpy as np
import pytest

from beatfold import Channel, Recording
from beatfold.simulation.pressure import Circulation, ventricular_pressure
from tests.fixtures.drawn_ecg import ecg

VENTRICLE = ventricular_pressure(np.arange(5000) / 500, np.arange(-0.3, 12, 0.7), Circulation())


@pytest.mark.parametrize(
    ("channel", "marker", "truth", "figure"),
    [
        (ecg(qt_ms=340, bpm=60), "qtc_ms", 340, "ECG waves"),
        (Channel("LVP", "pressure", "mmHg", 500, VENTRICLE), "dpdt_max_mmhg_s", 1850, "Pressure in LVP"),
    ],
)
def test_a_measure_reaches_the_api_the_exports_and_the_pages(
    put, drain, client, admin, channel, marker, truth, figure
):
    recording_id = put(Recording((channel,)), animal="A")
    drain()

    (item,) = client.get("/v1/animals/A/markers").json()["items"]
    assert item["accepted"] and item["markers"][marker] == pytest.approx(truth, rel=0.05)
    assert str(item["markers"][marker]) in client.get("/v1/animals/A/markers?format=csv").text
    assert marker in client.get("/v1/fhir/Observation?_count=100").text
    assert figure in admin.get(f"/recordings/{recording_id}").text
    assert marker in admin.get("/animals/A").text
