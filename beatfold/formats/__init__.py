"""Recordings as bytes: the container, and the files that labs bring."""
