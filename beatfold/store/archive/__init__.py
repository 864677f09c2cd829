"""A closed study as one file: writing and verifying it, removing the study, and bringing it back."""
