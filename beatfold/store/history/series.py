"""The series that an analysis belongs to, built from its columns."""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import ARRAY, BigInteger, Connection, Row, any_, literal, select

from beatfold.longitudinal.series import Recipe, Series
from beatfold.store.db.tables.core import analyses, recordings

RECIPE_COLUMNS = (
    *analyses.c["method", "version", "fingerprint"],
    analyses.c.markers["amplitude_unit"].astext.label("amplitude_unit"),
)


def build(row: Row[*tuple[Any, ...]], implant: str | None) -> Series:
    """From a row that has `RECIPE_COLUMNS`."""
    return Series(Recipe(row.method, row.version, row.fingerprint, row.amplitude_unit), implant)


def of_analyses(connection: Connection, analysis_ids: Iterable[int]) -> dict[int, Series]:
    query = select(analyses.c.id, *RECIPE_COLUMNS, recordings.c.implant_serial).join_from(
        analyses, recordings
    )
    among = analyses.c.id == any_(literal(list(analysis_ids), ARRAY(BigInteger)))
    return {row.id: build(row, row.implant_serial) for row in connection.execute(query.where(among))}
