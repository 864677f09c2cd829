"""The kinds of device that the gateway can read."""
