"""The HTTP service: uploads, queries, administration and pages."""
