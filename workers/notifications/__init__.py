"""Tells people of alerts, by webhook and by e-mail. A delivery is made at least once."""
