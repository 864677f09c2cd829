"""What every virtual device has, whatever it speaks. It knows nothing of Bluetooth."""

from collections.abc import Callable, Iterable

from beatfold.recording import check_name


class VirtualDevice:
    def __init__(self, serial: str, battery_percent: int = 100) -> None:
        check_name("implant serial", serial)
        self.serial = serial
        self.battery_percent = battery_percent
        # False while it is asleep or out of range.
        self.is_present = True
        self.advertising_interval_s = 0.5

        # Stands for the air: gives the packets that arrive in place of each one sent.
        self.interference: Callable[[bytes], Iterable[bytes]] = lambda packet: (packet,)
        # Set by whatever carries the device's radio.
        self.on_change: Callable[[], None] = lambda: None
        self.drop_link: Callable[[], None] = lambda: None

    def leave(self) -> None:
        """It falls asleep, or goes out of range."""
        self.is_present = False
        self.drop_link()
        self.on_change()

    def come_back(self) -> None:
        self.is_present = True
        self.on_change()

    def accepts_pairing(self, *, has_bond: bool, secure_connections: bool) -> bool:
        return True

    def on_paired(self) -> None:
        """A pairing has replaced any earlier bond."""
