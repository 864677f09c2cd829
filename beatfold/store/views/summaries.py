"""A study's summary, from sums that Postgres makes over its animals' histories."""

from datetime import datetime

from sqlalchemy import Connection, Double, column, func, select, true

from beatfold.analysis.core.result import Stage
from beatfold.longitudinal.groups import Spread
from beatfold.longitudinal.summary import COMPARED, TABLE_5, Cell, Summary, summarise
from beatfold.store.db.tables.core import animals
from beatfold.store.db.tables.history import history
from beatfold.store.history import series

_NAMES = (*COMPARED, *TABLE_5)
_MARKERS = (
    func.jsonb_to_record(history.c.markers)
    .table_valued(*(column(name, Double) for name in _NAMES))
    .render_derived(with_types=True)
)
_KEYS = (history.c.animal_id, history.c.series, history.c.stage)
_TOTALS = (
    func.min(history.c.analysis_id),
    func.count(),
    func.min(history.c.recorded_at),
    func.max(history.c.recorded_at),
)
_SPREADS = [total(value) for value in _MARKERS.c for total in (func.count, func.avg, func.stddev_samp)]


def of_study(
    connection: Connection,
    study_id: str,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    recipe: str | None = None,
    reference: str | None = None,
) -> Summary:
    """Summarise the recordings from `start` up to `end`. The cost grows with their number."""
    members = select(animals.c.id, animals.c.group_name).where(animals.c.study_id == study_id)
    groups = dict(connection.execute(members.order_by(animals.c.id)).all())

    query = select(*_KEYS, *_TOTALS, *_SPREADS).join_from(history, _MARKERS, true())
    query = query.where(history.c.animal_id == func.any(list(groups)))
    if start is not None:
        query = query.where(history.c.recorded_at >= start)
    if end is not None:
        query = query.where(history.c.recorded_at < end)

    rows = connection.execute(query.group_by(*_KEYS)).all()
    series_of = series.of_analyses(connection, [row[len(_KEYS)] for row in rows])

    cells = []
    for animal, _, stage, analysis_id, count, first_at, last_at, *sums in rows:
        spreads = map(Spread, sums[0::3], sums[1::3], sums[2::3])
        markers = {name: spread for name, spread in zip(_NAMES, spreads, strict=True) if spread.count}
        own = series_of[analysis_id]
        cells.append(
            Cell(animal, own, stage and Stage(stage), count, first_at, last_at, {} if stage else markers)
        )
    return summarise(groups, cells, recipe=recipe, reference=reference)
