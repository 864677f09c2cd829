"""Writes an alert as a plain e-mail, and hands it to the lab's SMTP server."""

from datetime import UTC, datetime, tzinfo
from email.message import EmailMessage
from email.utils import format_datetime
from urllib.parse import quote, unquote, urlsplit

import aiosmtplib

from beatfold.longitudinal.alerts.kinds import Severity
from beatfold.store.alerts.deliveries import DeliveryClaim
from beatfold.store.alerts.notices import AlertEvent
from beatfold.store.alerts.records import Alert, AlertState
from workers.notifications.notification import Notification
from workers.notifications.settings import SMTP_PORTS, NotificationSettings

# Where `beatfold serve` listens unless it is told otherwise.
_DEFAULT_PAGES = "http://127.0.0.1:8000"
_MAX_REPLY_LENGTH = 200


async def send(
    settings: NotificationSettings, claim: DeliveryClaim, notification: Notification, zone: tzinfo
) -> str | None:
    """What went wrong, if anything. TLS is used wherever it is offered, and a password never goes without."""
    if settings.smtp_url is None:
        return "no mail server is set: give the workers BEATFOLD_SMTP_URL and BEATFOLD_MAIL_FROM"

    server = urlsplit(settings.smtp_url.get_secret_value())
    has_tls = server.scheme == "smtps"
    try:
        await aiosmtplib.send(
            compose(settings, claim, notification, zone),
            recipients=[claim.address],
            hostname=server.hostname,
            port=server.port or SMTP_PORTS[server.scheme],
            username=unquote(server.username) if server.username else None,
            password=unquote(server.password or "") if server.username else None,
            use_tls=has_tls,
            start_tls=True if server.username and not has_tls else None,
        )
    except aiosmtplib.SMTPRecipientsRefused as error:
        return _refusal(error.recipients[0])
    except aiosmtplib.SMTPResponseException as error:
        return _refusal(error)
    except (aiosmtplib.SMTPException, OSError) as error:
        return f"the mail server could not be used: {error}"
    return None


def compose(
    settings: NotificationSettings, claim: DeliveryClaim, notification: Notification, zone: tzinfo
) -> EmailMessage:
    pages = str(settings.public_url or _DEFAULT_PAGES).rstrip("/")
    if alert := notification.data:
        subject, lines = _subject(notification, alert), _lines(notification, alert, pages, zone)
    else:
        subject = "Test"
        lines = ["This is a test. Beatfold's alerts can reach this address.", "", f"The herd: {pages}/"]

    message = EmailMessage()
    message["From"], message["To"] = settings.mail_from, claim.address
    # A name is text: it must not break the line, nor pass for an encoded word of RFC 2047.
    message["Subject"] = " ".join(f"[Beatfold] {subject}".replace("=?", "= ?").split())
    message["Date"] = format_datetime(datetime.now(UTC))
    message["Message-ID"] = f"<{claim.id}@beatfold.invalid>"
    message["Auto-Submitted"] = "auto-generated"
    if alert and alert.severity is Severity.URGENT and notification.type is AlertEvent.RAISED:
        message["Importance"] = "high"
    message.set_content("\n".join(lines), cte="quoted-printable")
    return message


def _subject(notification: Notification, alert: Alert) -> str:
    if notification.type is AlertEvent.ACKNOWLEDGED:
        prefix = "Acknowledged"
    elif notification.type is AlertEvent.ENDED:
        prefix = "Withdrawn" if alert.state is AlertState.WITHDRAWN else "Ended"
    else:
        prefix = "URGENT" if alert.severity is Severity.URGENT else alert.severity.capitalize()
        prefix += f", reminder {notification.repeat}" if notification.repeat else ""
    return f"{prefix}: {alert.animal}{' (simulated)' * alert.simulated}, {alert.kind.label.lower()}"


def _lines(notification: Notification, alert: Alert, pages: str, zone: tzinfo) -> list[str]:
    def clock(at: datetime) -> str:
        return f"{at.astimezone(zone):%Y-%m-%d %H:%M %Z}"

    lines = [f"{alert.animal}, in the study {alert.study}: {alert.summary}"]
    lines += [f"  {driver.marker}: {driver.change_pct:+.0f}%" for driver in alert.drivers]
    lines += ["", f"Began: {clock(alert.started_at)}"]
    if alert.last_seen_at > alert.started_at:
        lines.append(f"Last seen: {clock(alert.last_seen_at)}")
    if alert.state is AlertState.WITHDRAWN:
        lines.append("Withdrawn: later or corrected data no longer support it.")
    elif alert.ended_at:
        lines.append(f"Ended: {clock(alert.ended_at)}")
    if alert.acknowledged_at:
        lines.append(f"Acknowledged by {alert.acknowledged_by}: {clock(alert.acknowledged_at)}. {alert.note}")

    lines.append("")
    if alert.latest_recording_id:
        lines.append(f"The ECG strip: {pages}/recordings/{alert.latest_recording_id}")
    lines.append(f"The animal and its alerts: {pages}/animals/{quote(alert.animal, safe='')}")
    if (
        alert.severity is Severity.URGENT
        and not alert.acknowledged_at
        and notification.type is AlertEvent.RAISED
    ):
        lines += ["", "This message is repeated until someone acknowledges the alert on the animal's page."]
    return lines


def _refusal(error: aiosmtplib.SMTPResponseException) -> str:
    reply = "".join(letter if letter.isprintable() else " " for letter in error.message)
    return f"the mail server answered {error.code} {reply[:_MAX_REPLY_LENGTH]}"
