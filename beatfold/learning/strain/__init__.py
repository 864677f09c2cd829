"""Training of the network that finds systoles in strain."""
