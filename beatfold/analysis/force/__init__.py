"""Forcecardiography, after Andreozzi et al. (2020)."""
