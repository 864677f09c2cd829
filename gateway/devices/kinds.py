"""The drivers, by the kind of device that each reads."""

from gateway.devices.driver import Driver
from gateway.devices.implant.driver import ImplantDriver

DRIVERS: dict[str, Driver] = {driver.kind: driver for driver in (ImplantDriver(),)}
