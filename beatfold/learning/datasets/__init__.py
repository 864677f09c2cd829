"""Builds the sets that training and the benchmarks read, from PhysioNet's downloads."""
