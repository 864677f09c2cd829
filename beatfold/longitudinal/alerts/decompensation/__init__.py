"""The decompensation index: an animal's markers against its own baseline."""
