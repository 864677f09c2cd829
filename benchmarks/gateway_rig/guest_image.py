"""Builds a Debian guest with real BlueZ and systemd: a kernel, an initramfs and read-only shares."""

import re
import shlex
import stat
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

PROJECT = Path(__file__).parents[2]

# In this order: the random generator fails to load before the hash that it needs.
_MODULES = (
    *("sha3_generic", "sha512_generic", "jitterentropy_rng", "ctr", "drbg", "ecb", "cmac", "ecdh_generic"),
    *("algif_hash", "algif_skcipher", "virtio_pci", "virtio_console", "9pnet_virtio", "9p", "hci_vhci"),
)

_BUS_CONFIG = """<busconfig>
  <type>system</type>
  <listen>unix:path=/run/dbus/system_bus_socket</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow user="*"/> <allow own="*"/> <allow send_destination="*"/> <allow receive_sender="*"/>
  </policy>
</busconfig>
"""

_ENVIRONMENT = """PATH=/busybox:/opt/beatfold/bin:{root}/usr/bin:{root}/usr/libexec/bluetooth:/usr/bin
LD_LIBRARY_PATH={root}/usr/lib/x86_64-linux-gnu:{root}/lib/x86_64-linux-gnu
PYTHONPATH={project}
BEATFOLD_LOG_FORMAT=text
"""

_INIT = """#!/busybox/busybox sh
/busybox/busybox --install -s /busybox
set -a; . /etc/environment
mkdir -p /proc /sys /dev /run /tmp /var/tmp /var/lib/bluetooth
ln -s /run /var/run; ln -s usr/lib /lib; ln -s usr/lib64 /lib64; ln -s usr/bin /bin
mount -t proc proc /proc; mount -t sysfs sysfs /sys; mount -t devtmpfs devtmpfs /dev
for module in /modules/*; do insmod $module; done
chmod 755 /root  # the unit's user must reach a Python that is installed below it
{mounts}
SYSTEMD_UNIT_PATH=/etc/systemd/system SYSTEMD_GENERATOR_PATH=/none SYSTEMD_ENVIRONMENT_GENERATOR_PATH=/none
exec /usr/lib/systemd/systemd --unit=shell.service
"""

_SHELL = """#!/busybox/sh
mkdir /run/dbus
dbus-daemon --config-file=/etc/bus.conf --fork
while true; do  # the end of the relay unplugs the adapter, and the next one plugs it in again
  {python} -S {project}/benchmarks/gateway_rig/guest_relay.py /dev/vport*p1 &
  echo $! >/run/relay.pid; wait; sleep 5
done &
exec 3<>$(echo /dev/vport*p2)
exec sh <&3 >&3 2>&3
"""

# The gateway's unit runs as shipped, but for where its files and log are, and time for an emulated start.
_UNITS = {
    "sysinit.target": "[Unit]\n",
    "shell.service": "[Service]\nExecStart=/shell\nEnvironmentFile=/etc/environment\nStandardOutput=tty\n",
    "beatfold-gateway.service.d/guest.conf": (
        "[Service]\nEnvironmentFile=/etc/environment\n"
        "StandardOutput=append:/run/gateway.log\nTimeoutStartSec=900\nBindReadOnlyPaths={shares}\n"
    ),
}


@dataclass(frozen=True)
class Image:
    kernel: Path
    initramfs: Path
    shares: tuple[Path, ...]


def build(cache: Path, scratch: Path) -> Image:
    root = _unpacked_packages(cache)
    kernel = max(root.glob("boot/vmlinuz-*"))
    wanted = {Path("/usr"), Path(sys.base_prefix), Path(sys.prefix), PROJECT, root}
    shares = tuple(sorted(path for path in wanted if not any(other in path.parents for other in wanted)))

    mounts = "\n".join(
        f"mkdir -p {place}; mount -t 9p -o trans=virtio,ro,cache=loose,msize=262144 share{index} {place}"
        for index, place in enumerate(shlex.quote(str(share)) for share in shares)
    )
    paths = {"root": root, "project": PROJECT, "python": sys.executable}
    places = " ".join(shlex.quote(str(share)) for share in shares)
    quoted = {name: shlex.quote(str(path)) for name, path in paths.items()}
    texts = {
        "init": _INIT.format(mounts=mounts),
        "shell": _SHELL.format(**quoted),
        "opt/beatfold/bin/beatfold": f'#!/busybox/sh\nexec {quoted["python"]} -m beatfold_cli "$@"\n',
        "etc/environment": _ENVIRONMENT.format(**quoted),
        "etc/os-release": "ID=debian\n",
        "etc/passwd": "root:x:0:0::/run:/busybox/sh\nbeatfold:x:900:900::/nonexistent:/busybox/false\n",
        "etc/group": "root:x:0:\nbluetooth:x:899:\nbeatfold:x:900:\n",
        "etc/bus.conf": _BUS_CONFIG,
        "etc/bluetooth/main.conf": (PROJECT / "ops/bluetooth-main.conf").read_text(),
        "etc/systemd/system/beatfold-gateway.service": (PROJECT / "ops/beatfold-gateway.service").read_text(),
        **{f"etc/systemd/system/{name}": unit.format(shares=places) for name, unit in _UNITS.items()},
    }
    files = {name: text.encode() for name, text in texts.items()}
    files["busybox/busybox"] = next(root.glob("**/bin/busybox")).read_bytes()
    for index, module in enumerate(_modules(root, kernel.name.removeprefix("vmlinuz-"))):
        files[f"modules/{index:02}-{module.name}"] = module.read_bytes()

    initramfs = scratch / "initramfs"
    initramfs.write_bytes(_cpio(files))
    return Image(kernel, initramfs, shares)


def _unpacked_packages(cache: Path) -> Path:
    """Fetched once, and never installed. The guest takes from this machine the libraries that it has."""
    root = cache / "root"
    if root.exists():
        return root

    cache.mkdir(parents=True, exist_ok=True)
    kernel = re.findall(r"Depends: (linux-image-\S+)", _run("apt-cache", "depends", "linux-image-amd64"))[0]
    plan = _run("apt-get", "install", "--simulate", "--no-install-recommends", "bluez", "dbus-daemon")
    packages = {kernel, "bluez", "busybox-static", *re.findall(r"^Inst (\S+)", plan, re.MULTILINE)}
    _run("apt-get", "download", *sorted(packages), folder=cache)

    unfinished = cache / "unpacking"
    for package in cache.glob("*.deb"):
        _run("dpkg-deb", "--extract", str(package), str(unfinished))
        package.unlink()
    return unfinished.rename(root)


def _modules(root: Path, release: str) -> list[Path]:
    """Each module after those that it depends on. One that is built in has no file, and needs none."""
    folder = next(root.glob(f"**/lib/modules/{release}"))
    files = {path.name.split(".")[0].replace("-", "_"): path for path in folder.rglob("*.ko*")}
    ordered: dict[str, Path] = {}

    def add(name: str) -> None:
        if name in files and name not in ordered:
            for needed in _run("/sbin/modinfo", "--field=depends", str(files[name])).strip().split(","):
                add(needed.replace("-", "_"))
            ordered[name] = files[name]

    for name in _MODULES:
        add(name)
    return list(ordered.values())


def _cpio(files: dict[str, bytes]) -> bytes:
    folders = sorted({str(parent) for name in files for parent in Path(name).parents} - {"."})
    members = [(name, stat.S_IFDIR, b"") for name in folders]
    members += [(name, stat.S_IFREG, content) for name, content in files.items()]

    archive = bytearray()
    for inode, (name, kind, content) in enumerate([*members, ("TRAILER!!!", 0, b"")], start=1):
        fields = (inode, kind | 0o755, 0, 0, 1, 0, len(content), 0, 0, 0, 0, len(name) + 1, 0)
        for part in (
            ("070701" + "".join(f"{field:08X}" for field in fields) + name + "\0").encode(),
            content,
        ):
            archive += part
            archive += bytes(-len(archive) % 4)
    return bytes(archive)


def _run(*command: str, folder: Path | None = None) -> str:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(command[:2])} failed: {done.stderr.strip()}")
    return done.stdout
