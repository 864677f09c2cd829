"""Implants that speak Beatfold's own profile."""
