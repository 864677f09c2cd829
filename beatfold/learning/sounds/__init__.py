"""Training of the network that places S1 and S2."""
