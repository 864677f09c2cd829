"""The demo: every real part of Beatfold in one process, fed by virtual implants."""
