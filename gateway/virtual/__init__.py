"""Devices in software, on a virtual radio. The daemon's own bleak code runs against them unchanged."""
