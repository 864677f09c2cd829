"""librdkafka's mock cluster, which speaks Kafka's protocol on loopback, for tests and benchmarks.

It keeps about 5 MB a partition, in memory, and cannot create topics on a client's request.
"""

import ctypes
from ctypes import c_char_p, c_int, c_int16, c_int32, c_size_t, c_void_p
from importlib.metadata import files
from typing import Any

from beatfold.queue.settings import KafkaSettings

_PRODUCER = 0
_BROKER_ID = 1


class MockKafka:
    """One broker."""

    def __init__(self) -> None:
        library = next(file for file in files("confluent-kafka") or () if file.name.startswith("librdkafka"))
        self._library = ctypes.CDLL(str(library.locate()))

        error = ctypes.create_string_buffer(256)
        config = c_void_p(self._call("conf_new", gives=c_void_p))
        self._call("conf_set", config, b"log_level", b"0", error, c_size_t(len(error)))
        self._client = c_void_p(
            self._call("new", _PRODUCER, config, error, c_size_t(len(error)), gives=c_void_p)
        )
        self._cluster = c_void_p(self._call("mock_cluster_new", self._client, 1, gives=c_void_p))

        self.brokers: str = self._mock("cluster_bootstraps", gives=c_char_p).decode()
        self._mock("group_initial_rebalance_delay_ms", c_int32(0))

    def create_topic(self, name: str, partitions: int) -> None:
        self._mock("topic_create", name.encode(), partitions, 1)

    def create_topics(self, settings: KafkaSettings) -> None:
        for name in (settings.recordings_topic, settings.backlog_topic, settings.results_topic):
            self.create_topic(name, settings.partitions)

    def take_down(self) -> None:
        self._mock("broker_set_down", _BROKER_ID)

    def bring_up(self) -> None:
        self._mock("broker_set_up", _BROKER_ID)

    def delete_topic(self, name: str) -> None:
        self._mock("topic_delete", name.encode())

    def set_topic_error(self, name: str, error_code: int) -> None:
        """Describe the topic with this error from now on. 0 ends that."""
        self._mock("topic_set_error", name.encode(), error_code)

    def set_online(self, topic: str, partition: int, online: bool) -> None:
        self._mock("partition_set_leader", topic.encode(), partition, _BROKER_ID if online else -1)

    def advertise(self, host: str, port: int) -> None:
        """Send clients to a proxy that stands in front of the broker."""
        self._mock("broker_set_host_port", _BROKER_ID, host.encode(), port)

    def refuse(self, api_key: int, *error_codes: int) -> None:
        """Answer the next requests of one kind with these errors."""
        codes = (c_int * len(error_codes))(*error_codes)
        self._mock("push_request_errors_array", c_int16(api_key), c_size_t(len(codes)), codes)

    def close(self) -> None:
        self._mock("cluster_destroy")
        self._call("destroy", self._client)

    def _mock(self, name: str, *arguments: object, gives: Any = None) -> Any:
        return self._call(f"mock_{name}", self._cluster, *arguments, gives=gives)

    def _call(self, name: str, *arguments: object, gives: Any = None) -> Any:
        function = getattr(self._library, f"rd_kafka_{name}")
        function.restype = gives
        return function(*arguments)
