"""The heart sounds S1, S2 and S3, from an accelerometer or a microphone."""
