"""The mail server, the address that links lead to, and how often an urgent alert is repeated."""

from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, HttpUrl, SecretStr, field_validator, model_validator

from beatfold.settings import EnvironmentSettings
from beatfold.store.alerts.recipients import check_address

SMTP_PORTS = {"smtp": 587, "smtps": 465}  # those for submission: RFC 8314


class NotificationSettings(EnvironmentSettings):
    smtp_url: SecretStr | None = None
    mail_from: Annotated[str, AfterValidator(check_address)] | None = None
    public_url: HttpUrl | None = None
    alert_repeat_s: float = Field(900, ge=1, le=86_400)

    @field_validator("smtp_url")
    @classmethod
    def _check_smtp_url(cls, url: SecretStr | None) -> SecretStr | None:
        try:
            parts = urlsplit(url.get_secret_value()) if url else None
            is_valid = not parts or bool(parts.scheme in SMTP_PORTS and parts.hostname and parts.port != 0)
        except ValueError:  # its message may hold a part of the password
            is_valid = False
        if not is_valid:
            raise ValueError(
                "expected smtp://user:password@host:port, or smtps://, with user and password percent-encoded"
            )
        return url

    @model_validator(mode="after")
    def _server_has_sender(self) -> Self:
        if self.smtp_url and not self.mail_from:
            raise ValueError("BEATFOLD_SMTP_URL is set, but BEATFOLD_MAIL_FROM is not")
        return self
