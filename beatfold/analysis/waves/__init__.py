"""The waves of the ECG: P, QRS and T, and the intervals between them."""
