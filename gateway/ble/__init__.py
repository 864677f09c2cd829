"""The Bluetooth adapter: scanning, BlueZ, and time limits on both."""
