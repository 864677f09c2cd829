"""Signal processing that knows nothing of hearts: arrays in, arrays out."""
