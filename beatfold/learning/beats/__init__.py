"""Training the networks that find beats."""
