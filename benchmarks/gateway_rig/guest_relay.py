"""Runs in the guest: carries HCI packets between a virtio port and the kernel's virtual adapter."""

import os
import sys
import threading

_ACL, _VENDOR = 0x02, 0xFF


def to_the_host(adapter: int, port: int) -> None:
    while packet := os.read(adapter, 4096):
        if packet[0] != _VENDOR:
            os.write(port, packet)


def to_the_kernel(port: int, adapter: int) -> None:
    """The port is a stream, and the kernel takes one whole packet a write."""
    with open(port, "rb") as stream:
        while kind := stream.read(1):
            head = stream.read(4 if kind[0] == _ACL else 2)
            length = int.from_bytes(head[2:] if kind[0] == _ACL else head[1:], "little")
            packet = kind + head + stream.read(length)
            try:
                os.write(adapter, packet)
            except OSError:
                continue  # the adapter is switched off


if __name__ == "__main__":
    port, adapter = os.open(sys.argv[1], os.O_RDWR), os.open("/dev/vhci", os.O_RDWR)
    os.write(adapter, bytes([_VENDOR, 0]))  # makes the adapter
    threading.Thread(target=to_the_host, args=(adapter, port), daemon=True).start()
    to_the_kernel(port, adapter)
