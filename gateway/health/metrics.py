"""The gateway's own Prometheus metrics, read from its status at each scrape."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from beatfold.wire import ImplantReport
from gateway.errors import GatewayError, describe
from gateway.health.status import GatewayStatus

_PREFIX = "beatfold_gateway_"

_COUNTERS = {
    "collected": "Recordings taken from implants and straps.",
    "imported": "Recordings taken from the watched folder.",
    "uncertain_times": "Recordings from implants whose time is marked uncertain.",
    "uploaded": "Recordings for which the API gave a receipt.",
    "upload_failures": "Uploads that will be tried again.",
    "visits": "Visits to implants.",
    "visit_failures": "Visits that ended early.",
    "corrupt_packets": "Packets dropped for a wrong checksum or layout.",
    "implant_restarts": "Times that an implant was found to have restarted.",
    "adapter_resets": "Times that the Bluetooth adapter was switched off and on.",
    "refused_devices": "Times that a device with an enrolled serial was refused.",
}

_GAUGES: dict[str, tuple[str, Callable[[GatewayStatus], float]]] = {
    "spool_recordings": ("Recordings that wait for upload.", lambda status: status.backlog_recordings),
    "spool_bytes": ("Their size.", lambda status: status.backlog_bytes),
    "spool_refused_recordings": ("Recordings set aside.", lambda status: status.refused_recordings),
    "spool_free_bytes": ("Free space on the spool's disk.", lambda status: status.disk_free_bytes),
    "watched_files": ("Watched files that wait to be read.", lambda status: status.waiting_files or 0),
    "is_collecting": ("0 while the implants are left to keep their data.", lambda status: status.collecting),
    "standing_problems": ("Problems that `status` lists.", lambda status: len(status.problems)),
}

_IMPLANT_GAUGES: dict[str, tuple[str, Callable[[ImplantReport], float | None]]] = {
    "implant_battery_ratio": (
        "Charge left, from 0 to 1.",
        lambda implant: None if implant.battery_percent is None else implant.battery_percent / 100,
    ),
    "implant_rssi_dbm": ("Signal strength of the last advertisement.", lambda implant: implant.rssi_dbm),
    "implant_last_contact_timestamp_seconds": (
        "When the implant was last connected.",
        lambda implant: implant.last_contact_at.timestamp() if implant.last_contact_at else None,
    ),
    "implant_pending_recordings": ("Recordings on the implant.", lambda implant: implant.pending_recordings),
    "implant_missed_recordings": (
        "Recordings that the implant could not make or keep.",
        lambda implant: implant.missed_recordings,
    ),
}


class StatusCollector(Collector):
    def __init__(self, status: Callable[[], GatewayStatus]) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(_PREFIX + name, meaning, getattr(status.counts, name))
        for name, (meaning, read) in _GAUGES.items():
            yield GaugeMetricFamily(_PREFIX + name, meaning, read(status))

        for name, (meaning, read_implant) in _IMPLANT_GAUGES.items():
            gauge = GaugeMetricFamily(_PREFIX + name, meaning, labels=["serial"])
            for implant in status.implants:
                if (value := read_implant(implant)) is not None:
                    gauge.add_metric([implant.serial], value)
            yield gauge


@contextmanager
def serving(host: str, port: int, status: Callable[[], GatewayStatus]) -> Iterator[None]:
    registry = CollectorRegistry()
    registry.register(StatusCollector(status))
    ProcessCollector(registry=registry)
    try:
        server, _ = start_http_server(port, host, registry)
    except OSError as error:
        raise GatewayError(f"cannot serve metrics on {host}:{port}: {describe(error)}") from error

    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
