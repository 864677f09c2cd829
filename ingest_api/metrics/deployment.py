"""The whole deployment's metrics. They come from Postgres, so every API process gives the same."""

import logging
import threading
import time
from collections.abc import Iterable, Iterator, Sequence

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import Connection, Engine, exc

from beatfold.analysis.core.result import Reason, Stage
from beatfold.logs import describe
from beatfold.longitudinal.alerts.kinds import Severity
from beatfold.store.jobs import live_workers
from beatfold.store.jobs.outbox import Priority
from beatfold.store.metrics import alerts, counters, gauges
from beatfold.store.metrics.counters import Cause, Count, Measure, VerdictTotal

log = logging.getLogger(__name__)

# The first so many studies, and gateways, get a label of their own. Later ones share one.
MOST_NAMES = 200
OTHER = "(other)"
NONE = "(none)"

# A reading that was slow is used again for a while, so scrapes take at most a tenth of one connection.
SLOW_READING_S = 1.0
_REUSE_FACTOR = 10

Samples = Iterable[tuple[Sequence[str], float]]


class DeploymentMetrics(Collector):
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._one_at_a_time = threading.Lock()
        self._reading: list[Metric] = []
        self._good_until = 0.0

    def collect(self) -> Iterable[Metric]:
        with self._one_at_a_time:
            if (started := time.monotonic()) >= self._good_until:
                self._reading = self._read()
                took_s = time.monotonic() - started
                self._good_until = started + (_REUSE_FACTOR * took_s if took_s > SLOW_READING_S else 0)
            return self._reading

    def _read(self) -> list[Metric]:
        """With no database the other metrics are left out, since zeros would look like good news."""
        try:
            with self._engine.begin() as connection:
                metrics = [
                    *_verdicts(connection),
                    *_alerts(connection),
                    *_work(connection),
                    *_worker_counters(counters.read(connection)),
                    *_fleet(gauges.fleet(connection)),
                ]
        except exc.SQLAlchemyError as error:
            log.warning("cannot read the metrics: %s", describe(error))
            metrics = []
        return [_gauge("database_up", "1 if the database answered this scrape.", bool(metrics)), *metrics]


def _verdicts(connection: Connection) -> Iterator[Metric]:
    by_reason = {("accepted", "", ""): 0}
    for stage, reason, count in counters.verdicts_by_reason(connection):
        by_reason["rejected" if reason else "accepted", stage, reason] = count
    meaning = "Recordings by the verdict of their first analysis."
    yield _counters("recordings", meaning, ["verdict", "stage", "reason"], by_reason.items())

    by_study = _by_name(counters.verdicts_by(connection, "study", MOST_NAMES))
    yield _counters("recordings_by_study", "The same for each study.", ["study", "verdict"], by_study)
    by_gateway = _by_name(counters.verdicts_by(connection, "gateway", MOST_NAMES))
    yield _counters("recordings_by_gateway", "The same for each gateway.", ["gateway", "verdict"], by_gateway)

    aside = {(Stage.HISTORY.value, Reason.OUTLIER.value): 0, (Stage.REVIEW.value, Reason.OVERRIDDEN.value): 0}
    aside |= {(each.stage, each.reason): each.recordings for each in gauges.set_aside(connection)}
    meaning = f"Recordings of the last {gauges.SET_ASIDE_WITHIN.days} days that are outliers or overridden."
    yield _gauges("set_aside_recordings", meaning, ["stage", "reason"], aside.items())


def _alerts(connection: Connection) -> Iterator[Metric]:
    counts = alerts.by_kind(connection).items()
    open_ones = (((kind.value, kind.severity.value), count.open) for kind, count in counts)
    awaiting = (((kind.value,), count.awaiting) for kind, count in counts if kind.severity is Severity.URGENT)

    yield _gauges("open_alerts", "Alerts that have not ended.", ["kind", "severity"], open_ones)
    meaning = "Urgent alerts that nobody has acknowledged. Those found in old recordings are left out."
    yield _gauges("unacknowledged_urgent_alerts", meaning, ["kind"], awaiting)
    meaning = "Webhooks and e-mails that have failed and will be tried again."
    yield _gauge("failing_deliveries", meaning, alerts.failing_deliveries(connection))


def _work(connection: Connection) -> Iterator[Metric]:
    backlog = gauges.backlog(connection)
    depths = [((priority.name.lower(),), depth) for priority, depth in backlog.depths.items()]
    lengths = ((labels, depth.recordings) for labels, depth in depths)
    ages = ((labels, depth.age_s) for labels, depth in depths)

    yield _gauges("queue_recordings", "Recordings that wait or are being analysed.", ["priority"], lengths)
    yield _gauges("queue_age_seconds", "How long the oldest of them has waited.", ["priority"], ages)
    yield _gauge("parked_recordings", "Recordings that were given up on.", backlog.parked)
    yield _gauge(
        "results_age_seconds", "The oldest result that Kafka has yet to take.", backlog.oldest_result_s
    )
    yield _gauge(
        "worker_processes", "Analysis processes that are running.", live_workers.process_count(connection)
    )


def _worker_counters(rows: list[Count]) -> Iterator[Metric]:
    priorities = [priority.name.lower() for priority in Priority]
    meaning = "From an upload, or a request for reanalysis, to the stored result."
    yield _histograms("time_to_result_seconds", meaning, "priority", priorities, Measure.TIME_TO_RESULT, rows)
    yield _histograms(
        "step_seconds", "The time of each step of the work.", "step", [], Measure.STEP_TIME, rows
    )

    failures = {(cause.value,): 0 for cause in Cause}
    failures |= {(row.label,): row.count for row in rows if row.measure == Measure.FAILURES}
    yield _counters("failed_attempts", "Attempts that gave no analysis.", ["cause"], failures.items())

    swept = sum(row.count for row in rows if row.measure == Measure.SWEPT)
    yield CounterMetricFamily("beatfold_swept_recordings", "Ids that were published to Kafka again.", swept)


def _fleet(fleet: gauges.Fleet) -> Iterator[Metric]:
    yield _gauge("implants", "Implants that are assigned to an animal now.", fleet.implants)
    yield _gauge("silent_implants", "Those with no recording for three intervals.", fleet.silent_implants)
    yield _gauge("gateways", "Gateways that have ever sent a heartbeat.", fleet.gateways)
    yield _gauge("silent_gateways", "Those with no heartbeat for ten minutes.", fleet.silent_gateways)
    yield _gauge("halted_gateways", "Those that report that they do not collect.", fleet.halted_gateways)
    yield _gauge(
        "spooled_recordings", "Recordings that gateways have yet to upload.", fleet.spooled_recordings
    )


def _by_name(totals: list[VerdictTotal]) -> Samples:
    """A name keeps its label for good, so no counter ever falls."""
    for each in totals:
        label = OTHER if each.name is None else each.name or NONE
        yield (label, "accepted"), each.accepted
        yield (label, "rejected"), each.rejected


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"beatfold_{name}", meaning, value)


def _gauges(name: str, meaning: str, labels: list[str], values: Samples) -> Metric:
    family = GaugeMetricFamily(f"beatfold_{name}", meaning, labels=labels)
    for key, value in values:
        family.add_metric(key, value)
    return family


def _counters(name: str, meaning: str, labels: list[str], values: Samples) -> Metric:
    family = CounterMetricFamily(f"beatfold_{name}", meaning, labels=labels)
    for key, value in values:
        family.add_metric(key, value)
    return family


def _histograms(
    name: str, meaning: str, label: str, always: list[str], measure: Measure, rows: list[Count]
) -> Metric:
    family = HistogramMetricFamily(f"beatfold_{name}", meaning, labels=[label])
    rows = [row for row in rows if row.measure == measure]

    for value in sorted({*always, *(row.label for row in rows)}):
        own = [row for row in rows if row.label == value]
        buckets = [
            (str(bound_s).replace("inf", "+Inf"), sum(row.count for row in own if row.bound_s <= bound_s))
            for bound_s in counters.BOUNDS_S[measure]
        ]
        family.add_metric([value], buckets, sum(row.sum_s for row in own))
    return family
