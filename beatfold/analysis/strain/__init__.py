"""Beats and markers from the strain of the heart's wall, after Ferraro et al."""
