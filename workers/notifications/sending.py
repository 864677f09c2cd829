"""Claims the deliveries that are due, makes one attempt at each, and records the outcome."""

import asyncio
import logging
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, timedelta, tzinfo
from zoneinfo import ZoneInfo

import httpx
from sqlalchemy import Connection, Engine

from beatfold.logs import describe
from beatfold.retry import Backoff
from beatfold.store.alerts import deliveries, records
from beatfold.store.alerts.deliveries import DeliveryClaim
from beatfold.store.alerts.notices import AlertEvent
from beatfold.store.registry import studies
from workers.notifications import mail, webhook
from workers.notifications.notification import Notification
from workers.notifications.settings import NotificationSettings

log = logging.getLogger(__name__)

AT_ONCE = 20

# For a whole attempt, however slowly the receiver drips its answer.
DEADLINE_S = 8.0

# Batches in flight at which only urgent alerts start another, and at which none does.
_BUSY_BATCHES, _MOST_BATCHES = 2, 32

# The pause doubles up to its limit. All the attempts together outlast a weekend.
RETRY = Backoff(first_s=5.0, longest_s=3600.0, jitter=0.2)
MAX_ATTEMPTS = 90


@dataclass(frozen=True)
class _Attempt:
    claim: DeliveryClaim
    notification: Notification
    zone: tzinfo


class Sender:
    """Each batch has a thread of its own, so a receiver that hangs never delays an urgent alert."""

    def __init__(self, engine: Engine, settings: NotificationSettings) -> None:
        self._engine = engine
        self._settings = settings
        self._batches: list[threading.Thread] = []

    def start_due(self) -> int:
        """Start an attempt at the deliveries that are due, as far as there is room. Gives their number."""
        self._batches = [batch for batch in self._batches if batch.is_alive()]
        started = 0
        while len(self._batches) < _MOST_BATCHES:
            with self._engine.begin() as connection:
                claims = deliveries.claim(
                    connection, AT_ONCE, only_urgent=len(self._batches) >= _BUSY_BATCHES
                )
                attempts = [_prepare(connection, claim) for claim in claims]
            if attempts:
                self._batches.append(threading.Thread(target=self._run, args=(attempts,), daemon=True))
                self._batches[-1].start()
            started += len(attempts)
            if len(attempts) < AT_ONCE:
                break
        return started

    def wait(self, timeout_s: float | None = None) -> None:
        """For each batch in flight. One that is left behind is made again when its lease runs out."""
        for batch in self._batches:
            batch.join(timeout_s and timeout_s / len(self._batches))

    def _run(self, attempts: Sequence[_Attempt]) -> None:
        try:
            asyncio.run(self._make_all(attempts))
        except Exception as error:
            log.warning("some deliveries will be made again: %s", describe(error))

    async def _make_all(self, attempts: Sequence[_Attempt]) -> None:
        async with httpx.AsyncClient(follow_redirects=False, timeout=None) as client:
            problems = await asyncio.gather(*(self._make(client, attempt) for attempt in attempts))
        for attempt, problem in zip(attempts, problems, strict=True):
            self._settle(attempt.claim, problem)

    async def _make(self, client: httpx.AsyncClient, attempt: _Attempt) -> str | None:
        try:
            async with asyncio.timeout(DEADLINE_S):
                if attempt.claim.webhook_id:
                    return await webhook.send(client, attempt.claim, attempt.notification)
                return await mail.send(self._settings, attempt.claim, attempt.notification, attempt.zone)
        except TimeoutError:
            return f"it did not answer within {DEADLINE_S:g} s"
        except Exception as error:  # whatever one receiver causes must not cost the others their delivery
            return f"the request failed: {type(error).__name__}"

    def _settle(self, claim: DeliveryClaim, problem: str | None) -> None:
        # The address is left out of the log, since many services put a secret in it.
        means = "webhook" if claim.webhook_id else "mail"
        receiver = (
            {"webhook_id": claim.webhook_id} if claim.webhook_id else {"recipient_id": claim.recipient_id}
        )
        details = {**receiver, "alert_id": claim.alert_id, "attempt": claim.attempts}
        with self._engine.begin() as connection:
            if problem is None:
                deliveries.delivered(connection, claim)
                log.info("%s delivered", means, extra=details)
            else:
                retry_in = pause_after(claim.attempts) if claim.alert_id else None
                deliveries.failed(connection, claim, problem, retry_in)
                log.warning(
                    "%s failed", means, extra=details | {"problem": problem, "given_up": not retry_in}
                )


def pause_after(attempts: int) -> timedelta | None:
    """None when it is time to give up."""
    return None if attempts >= MAX_ATTEMPTS else timedelta(seconds=RETRY.wait_s(attempts))


def _prepare(connection: Connection, claim: DeliveryClaim) -> _Attempt:
    if claim.alert_id is None:
        return _Attempt(claim, Notification(type="webhook.test", data=None), UTC)
    alert = records.get(connection, claim.alert_id)
    zone = ZoneInfo(studies.get(connection, alert.study).time_zone) if claim.recipient_id else UTC
    return _Attempt(claim, Notification(type=AlertEvent(claim.event), data=alert, repeat=claim.repeat), zone)
