"""What the sequence of beats says: heart rate and its variability."""
