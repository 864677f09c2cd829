"""What every stage shares: the result, the settings, the species and the marker declarations."""
