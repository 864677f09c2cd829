"""A guest under QEMU, with its own kernel, D-Bus and BlueZ, no network, and a shell to give orders to."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from benchmarks.gateway_rig.guest_image import Image

_END = b"@@end "

# Software emulation on a busy machine.
PATIENCE_S = 900.0


class Guest:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer

    async def run(self, command: str) -> str:
        """The command's output. It must succeed."""
        self._writer.write(f"{{ {command}\n}} </dev/null; echo '{_END.decode()}'$?\n".encode())
        async with asyncio.timeout(PATIENCE_S):
            output = (await self._reader.readuntil(_END)).removesuffix(_END).decode(errors="replace")
            status = int(await self._reader.readline())
        if status:
            raise RuntimeError(f"`{command}` exited with {status}: {output}")
        return output.strip()

    async def start(self, command: str, log: str) -> int:
        """Leave a command running, and give its process id."""
        return int((await self.run(f"{command} >>{log} 2>&1 & echo $!")).split()[-1])


@asynccontextmanager
async def booted(image: Image, adapter_socket: Path, scratch: Path) -> AsyncIterator[Guest]:
    shell: asyncio.Future[Guest] = asyncio.get_running_loop().create_future()
    server = await asyncio.start_unix_server(
        lambda reader, writer: shell.set_result(Guest(reader, writer)), scratch / "shell", limit=16 << 20
    )
    arguments = [
        *("-accel", "tcg", "-cpu", "Westmere", "-m", "1024", "-nodefaults", "-display", "none", "-no-reboot"),
        *("-kernel", image.kernel, "-initrd", image.initramfs, "-serial", f"file:{scratch / 'console'}"),
        *("-append", "console=ttyS0 quiet panic=-1 mitigations=off", "-device", "virtio-serial-pci"),
        *("-chardev", f"socket,id=hci,path={adapter_socket}", "-device", "virtserialport,chardev=hci,nr=1"),
        *("-chardev", f"socket,id=shell,path={scratch / 'shell'}"),
        *("-device", "virtserialport,chardev=shell,nr=2"),
    ]
    for index, share in enumerate(image.shares):
        options = f"mount_tag=share{index},security_model=none,readonly=on,multidevs=remap"
        arguments += ["-virtfs", f"local,path={share},{options}"]

    qemu = await asyncio.create_subprocess_exec(
        "qemu-system-x86_64", *arguments, stdin=asyncio.subprocess.DEVNULL
    )
    try:
        async with asyncio.timeout(60):
            guest = await shell
        yield guest
    finally:
        server.close()
        with suppress(ProcessLookupError):
            qemu.kill()
        await qemu.wait()
