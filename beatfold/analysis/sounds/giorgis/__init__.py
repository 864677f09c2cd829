"""The onset detectors and algorithm switching of Giorgis et al. (2012)."""
