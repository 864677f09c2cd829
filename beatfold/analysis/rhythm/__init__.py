"""The rhythm: heart rate, its variability, and arrhythmias."""
