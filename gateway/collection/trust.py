"""Whether the device that was heard is the one that was enrolled.

Anyone can advertise a serial. So the address must be the enrolled one, and the box must hold a bond with it.
The Bluetooth stack then encrypts the link with the bond's key, which a copy of the address does not have.
"""

from gateway.collection.enrolled import EnrolledDevice
from gateway.collection.scan import Sighting
from gateway.context import GatewayContext


class Trust:
    def __init__(self, context: GatewayContext) -> None:
        self._context = context
        # By serial, the last sighting that was refused.
        self._refused: dict[str, Sighting] = {}

    def admits(self, device: EnrolledDevice, sighting: Sighting) -> bool:
        """A refusal is reported as a problem of the gateway."""
        refused = self._refused.get(device.serial)
        if (objection := _objection(device, sighting)) is None:
            if refused and refused.device.address == sighting.device.address:  # it has been enrolled since
                self._clear(device.serial)
            return True

        # One report at a time, so that two strangers do not take turns in the log.
        if refused is None:
            self._context.health.counts.refused_devices += 1
            self._context.health.report(_topic(device.serial), objection)
        self._refused[device.serial] = sighting
        return False

    def clear_reports(self, older_than_s: float) -> None:
        now_s = self._context.clock.steady_s()
        for serial, sighting in list(self._refused.items()):
            if now_s - sighting.at_s > older_than_s:
                self._clear(serial)

    def _clear(self, serial: str) -> None:
        del self._refused[serial]
        self._context.health.clear(_topic(serial))


def _objection(device: EnrolledDevice, sighting: Sighting) -> str | None:
    heard = sighting.device.address
    refused = f"a device at {heard} advertises as {device.serial}, and is refused"
    if sighting.driver.kind != device.record.kind or device.address not in (None, heard):
        return f"{refused}: it is not the one that was enrolled"
    if sighting.driver.bonds and not sighting.is_bonded:
        return f"{refused}: this box has no bond with it. If it is yours, restore a backup or enroll it again"
    return None


def _topic(serial: str) -> str:
    return f"stranger as {serial}"
