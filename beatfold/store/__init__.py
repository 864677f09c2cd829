"""Postgres, which holds the truth. Functions take a `Connection`, and the caller owns the transaction."""
