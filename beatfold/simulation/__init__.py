"""Synthetic animals with known truth. It shares no code or constants with the analysis."""
