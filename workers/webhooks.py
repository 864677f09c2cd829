"""Sending alerts to webhooks, signed in the manner of the Standard Webhooks specification.

A delivery is made at least once. Its id is the same at every attempt, so a receiver can drop a repeat.
"""

import asyncio
import base64
import hmac
import logging
import time
from collections.abc import Sequence
from datetime import timedelta
from typing import Literal

import httpx
from pydantic import BaseModel
from sqlalchemy import Engine

from beatfold.retry import Backoff
from beatfold.store.alerts import deliveries, records
from beatfold.store.alerts.deliveries import Claim
from beatfold.store.alerts.records import Alert
from beatfold.store.alerts.webhooks import SECRET_PREFIX

log = logging.getLogger(__name__)

AT_ONCE = 20

# For a whole attempt, however slowly the receiver drips its answer. A worker must stop within 10 s.
DEADLINE_S = 8.0

# The pause doubles up to its limit. All the attempts together outlast a weekend.
RETRY = Backoff(first_s=5.0, longest_s=3600.0, jitter=0.2)
MAX_ATTEMPTS = 90


class Notification(BaseModel):
    type: Literal["alert.raised", "webhook.test"]
    data: Alert | None


def deliver_due(engine: Engine) -> int:
    """Make one attempt at some of the deliveries that are due, and give their number."""
    with engine.begin() as connection:
        claims = deliveries.claim(connection, AT_ONCE)
        subjects = [records.get(connection, claim.alert_id) if claim.alert_id else None for claim in claims]
    if not claims:
        return 0

    notifications = [
        Notification(type="alert.raised" if alert else "webhook.test", data=alert) for alert in subjects
    ]
    problems = asyncio.run(_send_all(claims, notifications))

    for claim, problem in zip(claims, problems, strict=True):
        # The address is left out of the log, since many services put a secret in it.
        details = {"webhook_id": claim.webhook_id, "alert_id": claim.alert_id, "attempt": claim.attempts}
        with engine.begin() as connection:
            if problem is None:
                deliveries.delivered(connection, claim)
                log.info("webhook delivered", extra=details)
            else:
                retry_in = pause_after(claim.attempts) if claim.alert_id else None
                deliveries.failed(connection, claim, problem, retry_in)
                log.warning("webhook failed", extra=details | {"problem": problem, "given_up": not retry_in})
    return len(claims)


def pause_after(attempts: int) -> timedelta | None:
    """None when it is time to give up."""
    return None if attempts >= MAX_ATTEMPTS else timedelta(seconds=RETRY.wait_s(attempts))


def signature(secret: str, delivery_id: str, timestamp: int, body: bytes) -> str:
    key = base64.b64decode(secret.removeprefix(SECRET_PREFIX))
    digest = hmac.digest(key, f"{delivery_id}.{timestamp}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


async def _send_all(claims: Sequence[Claim], notifications: Sequence[Notification]) -> list[str | None]:
    async with httpx.AsyncClient(follow_redirects=False, timeout=None) as client:
        return await asyncio.gather(
            *(_send(client, *each) for each in zip(claims, notifications, strict=True))
        )


async def _send(client: httpx.AsyncClient, claim: Claim, notification: Notification) -> str | None:
    """What went wrong, if anything. The body of the answer is never read."""
    body, timestamp = notification.model_dump_json().encode(), int(time.time())
    headers = {
        "content-type": "application/json",
        "user-agent": "Beatfold",
        "webhook-id": str(claim.id),
        "webhook-timestamp": str(timestamp),
        "webhook-signature": signature(claim.secret, str(claim.id), timestamp, body),
    }

    try:
        async with (
            asyncio.timeout(DEADLINE_S),
            client.stream("POST", claim.url, content=body, headers=headers) as answer,
        ):
            if answer.is_redirect:
                return f"it answered {answer.status_code}, and redirects are not followed"
            return None if answer.is_success else f"it answered {answer.status_code}"
    except TimeoutError:
        return f"it did not answer within {DEADLINE_S:g} s"
    except httpx.ConnectError as error:
        return f"it could not be reached: {error}"
    except Exception as error:  # whatever one receiver causes must not cost the others their delivery
        return f"the request failed: {type(error).__name__}"
