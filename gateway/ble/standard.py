"""The Bluetooth SIG's own services that straps offer."""

from bleak.uuids import normalize_uuid_16

DEVICE_INFORMATION_UUID = normalize_uuid_16(0x180A)
SOFTWARE_REVISION_UUID = normalize_uuid_16(0x2A28)
BATTERY_SERVICE_UUID = normalize_uuid_16(0x180F)
BATTERY_LEVEL_UUID = normalize_uuid_16(0x2A19)


def percent(value: bytes) -> int | None:
    """A battery level, which is one byte. None for anything else."""
    return value[0] if len(value) == 1 and value[0] <= 100 else None
