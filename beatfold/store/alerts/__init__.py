"""Stored alerts, and their delivery to people."""
