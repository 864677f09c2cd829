"""Animals and markers as FHIR R4."""
