"""Locks on things that may have no row yet."""

from sqlalchemy import Connection, text

_HOLD = text("SELECT pg_advisory_xact_lock(hashtextextended(:key, 0))")


def hold(connection: Connection, kind: str, name: str = "") -> None:
    """Wait for the lock, and keep it until the transaction ends."""
    connection.execute(_HOLD, {"key": f"beatfold:{kind}:{name}"})
