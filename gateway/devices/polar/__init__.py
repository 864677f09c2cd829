"""The Polar H10 chest strap."""
