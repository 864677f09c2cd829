"""Which devices are enrolled, and whose turn it is to be visited."""
