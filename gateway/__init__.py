"""The daemon above the cages: it takes recordings off implants and hands them to the API."""
