"""The drivers, by the kind of device that each reads."""

from gateway.devices.driver import DeviceDriver
from gateway.devices.implant.driver import ImplantDriver
from gateway.devices.movesense.driver import MovesenseDriver
from gateway.devices.polar.driver import PolarH10Driver
from gateway.devices.strap.driver import StrapDriver

DRIVERS: dict[str, DeviceDriver] = {
    driver.kind: driver for driver in (ImplantDriver(), PolarH10Driver(), MovesenseDriver())
}


def serial_in(name: str) -> str:
    """People may type a strap's whole name, such as `Polar H10 A1B2C3D4`, for its serial."""
    for driver in DRIVERS.values():
        if isinstance(driver, StrapDriver) and (found := driver.name.fullmatch(name)):
            return found[1]
    return name
