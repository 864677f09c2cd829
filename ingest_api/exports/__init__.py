"""Results in the forms that other tools read: CSV, EDF+ and FHIR."""
