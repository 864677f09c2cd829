"""Signal processing that knows nothing of hearts. Functions work along the last axis of an array."""
