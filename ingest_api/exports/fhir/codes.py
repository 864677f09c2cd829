"""The identifiers and codes that name animals, markers, units and species."""

import hashlib
import re
from uuid import UUID

from beatfold.analysis.core.findings import FindingKind
from beatfold.analysis.core.markers import MARKERS, Markers
from beatfold.analysis.core.species import Species

ANIMAL_SYSTEM = "urn:beatfold:animal"
RECORDING_SYSTEM = "urn:beatfold:recording"
MARKER_SYSTEM = "urn:beatfold:marker"
FINDING_SYSTEM = "urn:beatfold:finding"
LOINC = "http://loinc.org"
SNOMED = "http://snomed.info/sct"
UCUM = "http://unitsofmeasure.org"
CATEGORY_SYSTEM = "http://terminology.hl7.org/CodeSystem/observation-category"

# The markers that are numbers. The others, such as the amplitude's unit, only describe those.
OBSERVED = tuple(
    name for name, field in Markers.model_fields.items() if field.annotation in (float | None, int | None)
)

FINDINGS = tuple(kind.value for kind in FindingKind)

# In UCUM a bare "g" is the gram.
UCUM_CODES = {
    "": "1",
    "%": "%",
    "/min": "/min",
    "bpm": "/min",
    "beats": "{beats}",
    "dB": "dB",
    "deg": "deg",
    "°": "deg",
    "g": "[g]",
    "m/s2": "m/s2",
    "m/s²": "m/s2",
    "ms": "ms",
    "s": "s",
    "mmHg": "mm[Hg]",
    "mmHg/s": "mm[Hg]/s",
    "mV": "mV",
    "V": "V",
    "N": "N",
    "Pa": "Pa",
}

SPECIES_CODES = {
    Species.PIG: ("78678003", "Sus scrofa"),
    Species.DOG: ("448771007", "Canis lupus familiaris"),
    Species.SHEEP: ("125099002", "Ovis aries"),
    Species.RABBIT: ("36571002", "Oryctolagus cuniculus"),
    Species.RAT: ("371565004", "Rattus norvegicus"),
    Species.MOUSE: ("447612001", "Mus musculus"),
}

# FHIR's ids may have 64 characters. That length is kept for digests, so that no name is taken for one.
_PLAIN_ID = re.compile(r"[A-Za-z0-9.-]{1,63}")
DIGEST_ID = re.compile(r"[0-9a-f]{64}")


def patient_id(animal_id: str) -> str:
    """The animal's own name where FHIR allows it, and otherwise the name's SHA-256."""
    return animal_id if _PLAIN_ID.fullmatch(animal_id) else hashlib.sha256(animal_id.encode()).hexdigest()


def observation_id(recording_id: UUID, marker: str) -> str:
    return f"{recording_id.hex}.{marker.replace('_', '-')}"[:64]


def category(marker: str) -> str:
    return "vital-signs" if marker in MARKERS and MARKERS[marker].is_vital_sign else "procedure"


def title(marker: str) -> str:
    return FindingKind(marker).label.capitalize() if marker in FINDINGS else MARKERS[marker].title


def codings(marker: str) -> list[dict[str, str]]:
    """Of a marker, or of a kind of finding."""
    if marker in FINDINGS:
        return [{"system": FINDING_SYSTEM, "code": marker, "display": title(marker)}]

    found = [{"system": MARKER_SYSTEM, "code": marker, "display": MARKERS[marker].title}]
    if loinc := MARKERS[marker].loinc:
        code, display = loinc
        found.insert(0, {"system": LOINC, "code": code, "display": display})
    return found
