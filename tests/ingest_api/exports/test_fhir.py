"""Checked with fhir.resources. Its R4B models are R4's for the resources used here."""

from uuid import uuid4

import pytest

from ingest_api.exports.fhir import codes

ODD_NAME = "Pig 7/é,b"


@pytest.fixture
def fetch(client, store_result):
    from fhir.resources.R4B import get_fhir_model_class

    for number in range(3):
        store_result("A", number, heart_rate_bpm=60 + number, s1_peak_to_peak=0.02, amplitude_unit="g")
    store_result(ODD_NAME, 24, rejection="S2 is faint", heart_rate_bpm=88, systole_ms=300)

    def fetch(path, status=200):
        answer = client.get(path if path.startswith("http") else f"/v1/fhir/{path}")
        assert (answer.status_code, answer.headers["content-type"]) == (status, "application/fhir+json")
        get_fhir_model_class(answer.json()["resourceType"]).model_validate_json(answer.content)
        return answer.json()

    return fetch


def found(bundle):
    return [entry["resource"] for entry in bundle.get("entry", [])]


def test_the_server_describes_itself_and_its_codes(fetch):
    statement = fetch("metadata")
    assert statement["fhirVersion"] == "4.0.1"
    assert {"Patient", "Observation"} <= {resource["type"] for resource in statement["rest"][0]["resource"]}
    assert "rmssd_ms" in [concept["code"] for concept in fetch("CodeSystem/markers")["concept"]]


def test_an_animal_is_a_patient_whatever_its_name(fetch):
    (patient,) = found(fetch("Patient?identifier=urn:beatfold:animal|Pig 7/é\\,b"))
    assert patient["extension"][0]["extension"][0]["valueCodeableConcept"]["coding"][0]["code"] == "78678003"
    assert fetch(f"Patient/{patient['id']}") == patient
    assert [patient["id"] for patient in found(fetch("Patient?_id=A,B"))] == ["A"]

    rate, systole = found(fetch(f"Observation?subject=Patient/{patient['id']}"))
    assert rate["valueQuantity"]["value"] == 88  # only the sounds were rejected
    assert systole["dataAbsentReason"]["text"] == "low_contrast: S2 is faint"
    assert "valueQuantity" not in systole


def test_an_observation_has_its_code_and_unit(fetch):
    rate, amplitude = found(fetch("Observation?patient=A&date=2026-03-01T01:00Z"))
    assert rate["code"]["coding"][0]["code"] == "8867-4"
    assert (rate["valueQuantity"]["value"], rate["valueQuantity"]["code"]) == (61, "/min")
    assert amplitude["valueQuantity"]["code"] == "[g]"
    assert fetch(f"Observation/{amplitude['id']}") == amplitude


def test_searches_filter(fetch):
    counts = {
        "code=8867-4": 4,
        "code=http://loinc.org|8867-4,urn:beatfold:marker|systole_ms": 5,
        "code=http://snomed.info/sct|8867-4": 0,
        "code=systole_ms": 1,
        "category=vital-signs&patient=A": 3,
        "patient=nobody": 0,
        "date=2026-03-02": 2,
        "date=2026-03": 8,
        "date=gt2026-03-01": 2,
        "date=le2026-03-01": 6,
        "date=ge2026-03-01T02:00:00+01:00&date=lt2026-03-01T02:00:00Z": 2,
    }
    assert {query: len(found(fetch(f"Observation?{query}"))) for query in counts} == counts


def test_next_links_give_every_observation_once(fetch):
    for order in ("date", "-date"):
        paged, url = [], f"Observation?_count=3&_sort={order}"
        while url:
            bundle = fetch(url)
            paged += found(bundle)
            url = {link["relation"]: link["url"] for link in bundle["link"]}.get("next")

        times = [item["effectiveDateTime"] for item in paged]
        assert len({item["id"] for item in paged}) == len(paged) == 8
        assert times == sorted(times, reverse=order == "-date")


def test_errors_are_operation_outcomes(fetch):
    assert fetch("Patient/nobody", 404)["issue"][0]["code"] == "not-found"
    assert fetch("Observation/nothing", 404)["issue"][0]["code"] == "not-found"
    assert "patient.name" in fetch("Observation?patient.name=A", 400)["issue"][0]["diagnostics"]
    assert "2026-13" in fetch("Observation?date=2026-13", 400)["issue"][0]["diagnostics"]


def test_every_marker_has_an_id_of_its_own():
    recording_id = uuid4()
    assert len({codes.observation_id(recording_id, name) for name in codes.OBSERVED}) == len(codes.OBSERVED)


def test_a_total_is_given_when_it_is_asked_for(fetch):
    for query in ("_count=0", "_summary=count"):
        bundle = fetch(f"Observation?patient=A&{query}")
        assert (bundle["total"], found(bundle), len(bundle["link"])) == (6, [], 1)

    page = fetch("Observation?_total=accurate&_count=3")
    assert (page["total"], len(found(page))) == (8, 3)
    assert fetch("Observation?code=nothing&_count=0")["total"] == 0


def test_a_posted_search_joins_its_form_to_its_query_and_links_to_the_next_page(fetch, client):
    bundle = client.post(
        "/v1/fhir/Observation/_search?patient=A", data={"code": "8867-4", "_count": 2}
    ).json()
    rest = fetch(bundle["link"][1]["url"])
    assert [item["valueQuantity"]["value"] for item in found(bundle) + found(rest)] == [60, 61, 62]

    assert (
        client.post("/v1/fhir/Patient/_search", data={"_id": "A"}).json()["entry"][0]["resource"]["id"] == "A"
    )
    assert client.post("/v1/fhir/Patient/_search", data={"name": "A"}).status_code == 400
    assert client.post("/v1/fhir/Patient/_search", json={"_id": "A"}).status_code == 415


def test_a_finding_is_an_observation_though_its_recording_is_rejected(fetch, lab):
    lab.show("A", 30, "fibrillation")

    (finding,) = found(fetch("Observation?code=urn:beatfold:finding|"))

    assert finding["code"]["coding"][0]["code"] == "ventricular_fibrillation"
    assert finding["valueQuantity"]["code"] == "s" and finding["valueQuantity"]["value"] > 0
    assert finding["interpretation"][0]["coding"][0]["code"] == "AA"
    assert fetch(f"Observation/{finding['id']}") == finding
    assert fetch("Observation?_summary=count")["total"] == len(found(fetch("Observation")))
    assert "asystole" in [concept["code"] for concept in fetch("CodeSystem/findings")["concept"]]


def test_a_finding_has_no_value_once_a_person_rejects_its_recording(fetch, lab, call):
    recording_id = lab.show("A", 30, "fibrillation")
    call("PUT", f"recordings/{recording_id}/override", accepted=False, reason="The lead was being handled.")

    (finding,) = found(fetch("Observation?code=urn:beatfold:finding|"))

    assert finding["status"] == "amended" and "handled" in finding["dataAbsentReason"]["text"]
    assert not {"valueQuantity", "interpretation"} & set(finding)


def test_fhirpy_counts_and_pages(fetch, serve):
    from fhirpy import SyncFHIRClient

    served = serve()
    fhir = SyncFHIRClient(str(served.base_url.join("/v1/fhir")), served.headers["Authorization"])
    rates = fhir.resources("Observation").search(patient="A", code="8867-4")

    assert (fhir.resources("Patient").count(), rates.count()) == (2, 3)
    assert [item.valueQuantity.value for item in rates.limit(2).fetch_all()] == [60, 61, 62]
