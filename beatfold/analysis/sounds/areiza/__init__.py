"""The heart sound chain of Areiza-Laverde et al. (2021)."""
