"""The queue on Kafka. Messages are only ids: whether one still stands for work is Postgres's word."""

import time
from uuid import UUID

from sqlalchemy import Engine

from beatfold.queue.consumer import Consumer
from beatfold.queue.inbox import Inbox, Message
from beatfold.queue.loops import first_problem, stop_all
from beatfold.queue.relay import Relay
from beatfold.queue.settings import KafkaSettings
from beatfold.store.jobs import claims
from beatfold.store.jobs.claims import Claim

_CLOSE_S = 3.0


class KafkaQueue:
    def __init__(self, engine: Engine, settings: KafkaSettings, *, lease_s: float) -> None:
        settings.client_options()  # a certificate that cannot be read is refused now, not in a thread
        self._engine = engine
        self._lease_s = lease_s
        self._inbox = Inbox()
        self._in_hand: dict[UUID, Message] = {}
        self._consumer = Consumer(settings, self._inbox)

        relay = Relay(engine, settings)
        self._loops = [self._consumer.loop, relay.loop, relay.doorbell.loop]
        for loop in self._loops:
            loop.start()

    def take(self, timeout_s: float) -> Claim | None:
        deadline = time.monotonic() + timeout_s
        while message := self._inbox.take(max(deadline - time.monotonic(), 0.0)):
            try:
                with self._engine.begin() as connection:
                    claim = claims.claim(connection, message.recording_id, self._lease_s)
            except Exception:
                self._inbox.put_back(message)
                raise

            if claim:
                self._in_hand[claim.token] = message
                return claim

            # Done, parked or in other hands. Should those hands fail, the relay publishes it again.
            self._inbox.finish(message)
            if time.monotonic() > deadline:
                break
        return None

    def done(self, claim: Claim) -> None:
        self._inbox.finish(self._in_hand.pop(claim.token))

    def problem(self) -> str | None:
        return first_problem(self._loops) or self._consumer.problem()

    def close(self) -> None:
        stop_all(self._loops, _CLOSE_S)
