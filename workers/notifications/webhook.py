"""Posts to a webhook, signed in the manner of the Standard Webhooks specification."""

import base64
import hmac
import time

import httpx

from beatfold.store.alerts.deliveries import DeliveryClaim
from beatfold.store.alerts.webhooks import SECRET_PREFIX
from workers.notifications.notification import Notification


def signature(secret: str, delivery_id: str, timestamp: int, body: bytes) -> str:
    key = base64.b64decode(secret.removeprefix(SECRET_PREFIX))
    digest = hmac.digest(key, f"{delivery_id}.{timestamp}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


async def send(client: httpx.AsyncClient, claim: DeliveryClaim, notification: Notification) -> str | None:
    """What went wrong, if anything. The body of the answer is never read."""
    # `repeat` is in repeats alone, so that a first delivery has the two fields that receivers expect.
    body = notification.model_dump_json(exclude=None if notification.repeat else {"repeat"}).encode()
    timestamp = int(time.time())
    headers = {
        "content-type": "application/json",
        "user-agent": "Beatfold",
        "webhook-id": str(claim.id),
        "webhook-timestamp": str(timestamp),
        "webhook-signature": signature(claim.secret, str(claim.id), timestamp, body),
    }

    try:
        async with client.stream("POST", claim.url, content=body, headers=headers) as answer:
            if answer.is_redirect:
                return f"it answered {answer.status_code}, and redirects are not followed"
            return None if answer.is_success else f"it answered {answer.status_code}"
    except httpx.ConnectError as error:
        return f"it could not be reached: {error}"
