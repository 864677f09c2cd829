from contextlib import ExitStack, closing

import pytest

from beatfold.queue import broker
from beatfold.queue.interface import open_queue
from beatfold.store.jobs import claims


@pytest.fixture
def connect_queue(engine, clock, monkeypatch):
    """A function that opens a queue. All are closed before the broker goes.

    Unless a test asks for the fallback to the outbox, work on Kafka can come through Kafka alone.
    """
    monkeypatch.setattr(broker, "SESSION_S", 6.0)  # the least that Kafka allows; the mock waits it out
    with ExitStack() as stack:
        yield lambda settings, lease_s=600, fallback_s=86_400: stack.enter_context(
            closing(
                open_queue(
                    engine,
                    settings.model_copy(update={"fallback_s": fallback_s}),
                    lease_s=lease_s,
                    clock=clock,
                )
            )
        )


@pytest.fixture
def take(eventually):
    return lambda queue: eventually(lambda: queue.take(0.2))


@pytest.fixture
def finish(engine):
    def finish(queue, claim):
        with engine.begin() as connection:
            assert claims.finish(connection, claim) is not None
        queue.done(claim)
        return claim.recording_id

    return finish
