"""Training the networks behind the findings."""
