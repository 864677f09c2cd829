"""Training and calibration. Nothing imports this package to analyse a recording."""
