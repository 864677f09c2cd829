"""FHIR's resources, as the JSON that goes out."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from beatfold import __version__
from beatfold.analysis.core.findings import FindingKind
from beatfold.analysis.core.markers import MARKERS
from beatfold.analysis.core.markers.declaration import AMPLITUDE_UNIT
from beatfold.analysis.core.result import Stage
from beatfold.longitudinal.rows import is_trusted
from beatfold.store.registry.animals import Animal, DepartureKind
from beatfold.store.views.measurements import Measurement
from ingest_api.exports.fhir import codes
from ingest_api.exports.fhir.search import OBSERVATION_PARAMETERS, PATIENT_PARAMETERS

Resource = dict[str, Any]


_HL7_CODES = "http://terminology.hl7.org/CodeSystem"
_TEST_DATA = {"security": [{"system": f"{_HL7_CODES}/v3-ActReason", "code": "HTEST"}]}


def patient(animal: Animal) -> Resource:
    resource: Resource = {
        "resourceType": "Patient",
        "id": codes.patient_id(animal.id),
        "identifier": [{"system": codes.ANIMAL_SYSTEM, "value": animal.id}],
        "name": [{"text": animal.id}],
    }
    if animal.species in codes.SPECIES_CODES:
        code, display = codes.SPECIES_CODES[animal.species]
        species = {"coding": [{"system": codes.SNOMED, "code": code, "display": display}]}
        resource["extension"] = [
            {
                "url": "http://hl7.org/fhir/StructureDefinition/patient-animal",
                "extension": [{"url": "species", "valueCodeableConcept": species}],
            }
        ]
    if animal.left_at:
        resource["active"] = False
        if animal.left_as in (DepartureKind.DIED, DepartureKind.EUTHANISED):
            resource["deceasedDateTime"] = animal.left_at.isoformat()
    if animal.simulated:
        resource["meta"] = _TEST_DATA
    return resource


def observation(measurement: Measurement) -> Resource:
    """A FHIR client takes any number as trusted, so a rejected one gives only its beats' markers."""
    entry, marker = measurement.entry, measurement.marker
    assert entry.animal is not None

    resource: Resource = {
        "resourceType": "Observation",
        "id": codes.observation_id(entry.recording_id, marker),
        "status": "amended" if entry.overridden else "final",
        "category": [{"coding": [{"system": codes.CATEGORY_SYSTEM, "code": codes.category(marker)}]}],
        "code": {"coding": codes.codings(marker), "text": codes.title(marker)},
        "subject": {"reference": f"Patient/{codes.patient_id(entry.animal)}", "display": entry.animal},
        "effectiveDateTime": entry.recorded_at.isoformat(),
        "method": {"text": entry.series},
        "derivedFrom": [{"identifier": {"system": codes.RECORDING_SYSTEM, "value": str(entry.recording_id)}}],
    }

    value = getattr(entry.markers, marker, None)
    has_heart_rate = entry.markers.heart_rate_bpm is not None
    is_rejected_by_person = entry.rejection is not None and entry.rejection.stage is Stage.REVIEW
    if (finding := measurement.finding) and not is_rejected_by_person:
        # A finding holds whatever the analysis's verdict. Its value is how long it lasted in the recording.
        resource["valueQuantity"] = _quantity(finding.seconds, "s")
        resource["status"] = resource["status"] if finding.is_clear else "preliminary"
        if FindingKind(marker).is_urgent:
            critical = {"system": f"{_HL7_CODES}/v3-ObservationInterpretation", "code": "AA"}
            resource["interpretation"] = [{"coding": [critical]}]
    elif entry.rejection and not is_trusted(marker, entry.rejection.stage, has_heart_rate=has_heart_rate):
        resource["dataAbsentReason"] = _absent(
            "error", f"{entry.rejection.reason}: {entry.rejection.message}"
        )
    elif value is None:
        resource["dataAbsentReason"] = _absent("unknown", "not measured")
    else:
        unit = MARKERS[marker].unit
        resource["valueQuantity"] = _quantity(
            value, entry.markers.amplitude_unit if unit == AMPLITUDE_UNIT else unit
        )

    if entry.time_uncertain:
        resource["note"] = [{"text": "The time is uncertain."}]
    if measurement.simulated:
        resource["meta"] = _TEST_DATA
    return resource


def search_set(
    base: str, resources: Sequence[Resource], self_url: str, next_url: str | None, total: int | None
) -> Resource:
    links = {"self": self_url, "next": next_url}
    bundle: Resource = {
        "resourceType": "Bundle",
        "type": "searchset",
        "link": [{"relation": relation, "url": url} for relation, url in links.items() if url],
    }
    if total is not None:
        bundle["total"] = total
    # FHIR forbids an empty array.
    if resources:
        bundle["entry"] = [
            {
                "fullUrl": f"{base}/{resource['resourceType']}/{resource['id']}",
                "resource": resource,
                "search": {"mode": "match"},
            }
            for resource in resources
        ]
    return bundle


def marker_codes() -> Resource:
    concepts = [
        {"code": name, "display": MARKERS[name].title, "definition": MARKERS[name].meaning}
        for name in codes.OBSERVED
    ]
    return _code_system("markers", codes.MARKER_SYSTEM, concepts)


def finding_codes() -> Resource:
    concepts = [{"code": name, "display": codes.title(name)} for name in codes.FINDINGS]
    return _code_system("findings", codes.FINDING_SYSTEM, concepts)


def _code_system(name: str, url: str, concepts: list[dict[str, str]]) -> Resource:
    return {
        "resourceType": "CodeSystem",
        "id": name,
        "url": url,
        "version": __version__,
        "name": f"Beatfold{name.title()}",
        "status": "active",
        "caseSensitive": True,
        "content": "complete",
        "concept": concepts,
    }


def capabilities(base: str) -> Resource:
    searchable = [
        {
            "type": name,
            "interaction": [{"code": "read"}, {"code": "search-type"}],
            "searchParam": [{"name": parameter, "type": kind} for parameter, kind in parameters.items()],
        }
        for name, parameters in (("Patient", PATIENT_PARAMETERS), ("Observation", OBSERVATION_PARAMETERS))
    ]
    return {
        "resourceType": "CapabilityStatement",
        "status": "active",
        "date": datetime.now(UTC).date().isoformat(),
        "kind": "instance",
        "software": {"name": "Beatfold", "version": __version__},
        "implementation": {
            "description": "Cardiac markers of animals, for research. Read-only.",
            "url": base,
        },
        "fhirVersion": "4.0.1",
        "format": ["json"],
        "rest": [
            {
                "mode": "server",
                "security": {"description": "A viewer's or an admin's bearer token."},
                "resource": [*searchable, {"type": "CodeSystem", "interaction": [{"code": "read"}]}],
            }
        ],
    }


def _absent(code: str, text: str) -> Resource:
    return {"coding": [{"system": f"{_HL7_CODES}/data-absent-reason", "code": code}], "text": text.strip()}


def _quantity(value: float, unit: str | None) -> Resource:
    quantity: Resource = {"value": value}
    if unit:
        quantity["unit"] = unit
    if unit in codes.UCUM_CODES:
        quantity |= {"system": codes.UCUM, "code": codes.UCUM_CODES[unit]}
    return quantity
