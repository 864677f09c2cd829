"""Training of the network that delineates the ECG's waves."""
