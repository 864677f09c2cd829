"""How to reach Kafka."""

import re
import ssl
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator
from pydantic_settings import SettingsConfigDict

from beatfold.errors import SettingsError
from beatfold.settings import EnvironmentSettings

_BROKER = re.compile(r"([\w.-]+|\[[0-9a-fA-F:]+\]):(?P<port>[0-9]{1,5})")


class KafkaSettings(EnvironmentSettings):
    """`BEATFOLD_KAFKA_*`. With no brokers, workers claim from Postgres alone."""

    model_config = SettingsConfigDict(env_prefix="BEATFOLD_KAFKA_")

    brokers: str = ""
    prefix: str = Field("beatfold", pattern=r"^[A-Za-z0-9._-]{1,200}$")
    partitions: int = Field(12, ge=1, le=1000)
    # None takes up to three, as many as there are brokers.
    replicas: int | None = Field(None, ge=1, le=100)
    fallback_s: float = Field(2, gt=0, le=86_400)
    sweep_s: float = Field(60, gt=0, le=86_400)

    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    username: str | None = None
    password: SecretStr | None = None

    @field_validator("brokers")
    @classmethod
    def _are_hosts_with_ports(cls, brokers: str) -> str:
        listed = [broker.strip() for broker in brokers.split(",") if broker.strip()]
        if not all(found and int(found["port"]) < 2**16 for found in map(_BROKER.fullmatch, listed)):
            raise ValueError("expected host:port, or several with commas between")
        return ",".join(listed)

    @model_validator(mode="after")
    def _agree(self) -> Self:
        # Half of a security setting would otherwise mean a connection with none.
        if len({value is None for value in (self.sasl_mechanism, self.username, self.password)}) > 1:
            raise ValueError("SASL needs all of BEATFOLD_KAFKA_SASL_MECHANISM, _USERNAME and _PASSWORD")
        if (self.ca_file or self.cert_file or self.key_file) and not self.tls:
            raise ValueError("a certificate or key for Kafka is given, but BEATFOLD_KAFKA_TLS is not true")
        if self.key_file and not self.cert_file:
            raise ValueError("BEATFOLD_KAFKA_KEY_FILE needs BEATFOLD_KAFKA_CERT_FILE")
        return self

    @property
    def recordings_topic(self) -> str:
        return f"{self.prefix}.recordings"

    @property
    def backlog_topic(self) -> str:
        """Old recordings and reanalysis, which must not stand in front of fresh ones."""
        return f"{self.prefix}.backlog"

    @property
    def work_topics(self) -> list[str]:
        return [self.recordings_topic, self.backlog_topic]

    @property
    def results_topic(self) -> str:
        return f"{self.prefix}.results"

    @property
    def group(self) -> str:
        return f"{self.prefix}.workers"

    def client_options(self) -> dict[str, Any]:
        """Keywords for any aiokafka client. Certificates are read anew, so renewed ones take effect."""
        protocol = "SSL" if self.tls else "PLAINTEXT"
        options: dict[str, Any] = {"bootstrap_servers": self.brokers, "security_protocol": protocol}
        if self.tls:
            options["ssl_context"] = self._tls_context()
        if self.password:
            options |= {
                "security_protocol": f"SASL_{protocol}",
                "sasl_mechanism": self.sasl_mechanism,
                "sasl_plain_username": self.username,
                "sasl_plain_password": self.password.get_secret_value(),
            }
        return options

    def _tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise SettingsError(f"BEATFOLD_KAFKA_CA_FILE {self.ca_file}: {error.strerror}") from None

        try:
            if self.cert_file:
                # Without a password of its own, OpenSSL would wait for one on the terminal.
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            raise SettingsError(
                f"BEATFOLD_KAFKA_CERT_FILE {self.cert_file} or its key: {error.strerror}; "
                "expected unencrypted PEM files"
            ) from None
        return context
