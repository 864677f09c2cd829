"""The model file, the layers that every network is built from, and the shipped weights."""
