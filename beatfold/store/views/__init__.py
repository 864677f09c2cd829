"""Read-only queries for the pages, the exports and the API."""
