"""What a receiver is told."""

from typing import Literal

from pydantic import BaseModel

from beatfold.store.alerts.notices import AlertEvent
from beatfold.store.alerts.records import Alert


class Notification(BaseModel):
    """A webhook's body. `data` is the alert as it is when it is sent."""

    type: AlertEvent | Literal["webhook.test"]
    data: Alert | None
    repeat: int = 0
