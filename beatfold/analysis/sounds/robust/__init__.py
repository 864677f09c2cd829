"""The default method: weighted means in five bands, a small network for the onsets, and noise tests."""
