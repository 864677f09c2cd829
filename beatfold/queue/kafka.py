"""The queue on Kafka. A message is only a recording id, and Postgres decides whether it still needs work."""

from uuid import UUID

from sqlalchemy import Engine

from beatfold.queue.clock import Clock
from beatfold.queue.consumer import Consumer
from beatfold.queue.inbox import Inbox, Message
from beatfold.queue.loops import first_problem, stop_all
from beatfold.queue.relay import Relay
from beatfold.queue.settings import KafkaSettings
from beatfold.store.jobs import claims
from beatfold.store.jobs.claims import Claim

_CLOSE_S = 3.0


class KafkaQueue:
    def __init__(self, engine: Engine, settings: KafkaSettings, *, lease_s: float, clock: Clock) -> None:
        settings.client_options()  # a certificate that cannot be read is refused now, not in a thread
        self._engine = engine
        self._lease_s = lease_s
        self._clock = clock
        self._inbox = Inbox()
        self._held: dict[UUID, Message] = {}
        self._consumer = Consumer(settings, self._inbox, clock)

        relay = Relay(engine, settings, clock)
        self._loops = [self._consumer.loop, relay.loop, relay.notifier.loop]
        for loop in self._loops:
            loop.start()

    def take(self, timeout_s: float) -> Claim | None:
        deadline = self._clock.now_s() + timeout_s
        while message := self._inbox.take(max(deadline - self._clock.now_s(), 0.0)):
            try:
                with self._engine.begin() as connection:
                    claim = claims.claim(connection, message.recording_id, self._lease_s)
            except Exception:
                self._inbox.put_back(message)
                raise

            if claim:
                self._held[claim.token] = message
                return claim

            # Done, parked or claimed by another worker. If that one fails, the relay publishes it again.
            self._inbox.finish(message)
            if self._clock.now_s() > deadline:
                break
        return None

    def done(self, claim: Claim) -> None:
        self._inbox.finish(self._held.pop(claim.token))

    def problem(self) -> str | None:
        return first_problem(self._loops) or self._consumer.problem()

    def close(self) -> None:
        stop_all(self._loops, _CLOSE_S)
