"""Movesense sensors with the GATT SensorData Protocol, version 1."""
