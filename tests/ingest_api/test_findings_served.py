from datetime import UTC, datetime

import edfio
import pytest

from beatfold import Recording, analyze
from beatfold.formats import container
from beatfold.recording import FileOrigin
from beatfold.simulation.pig import Episode, Pig, simulate
from beatfold.store.history import updates
from beatfold.store.recordings import analyses, catalog

AT = datetime(2026, 3, 2, 4, tzinfo=UTC)


def test_findings_reach_the_recording_the_markers_and_the_edf(engine, client):
    made = simulate(Pig("pig", 1, implant="V2"), AT, episode=Episode("bigeminy", 10, 20))
    recording = Recording(made.recording.channels[:1], recorded_at=AT, origin=FileOrigin("A"))
    analysis = analyze(recording)
    with engine.begin() as connection:
        catalog.add(connection, recording, container.encode(recording), sender="test", create_animal=True)
        updates.record_analysis(connection, recording.id, analyses.add(connection, recording.id, analysis))
    (finding,) = analysis.findings

    served = client.get(f"/v1/recordings/{recording.id}").json()
    assert served["findings"] == [finding.model_dump(mode="json")]
    assert served["ventricular_beats_s"] == pytest.approx(made.truth.beats_s[made.truth.ectopic], abs=0.05)
    assert client.get("/v1/animals/A/markers").json()["items"][0]["findings"] == ["bigeminy"]

    annotations = edfio.read_edf(client.get(f"/v1/recordings/{recording.id}/edf").content).annotations
    (noted,) = (each for each in annotations if each.text == "Finding: bigeminy")
    assert (noted.onset, noted.duration) == pytest.approx((finding.start_s, finding.duration_s))
    assert sum(each.text == "Ventricular beat" for each in annotations) == len(analysis.ventricular_beats_s)
