"""Cuts files into jobs, analyses each, and mends the beats between neighbours."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from beatfold.analysis.beats.finding import find_beats
from beatfold.analysis.core.markers import Markers
from beatfold.analysis.core.result import Rejection
from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.analysis.explanation import Explanation
from beatfold.analysis.pipeline import explain
from beatfold.analysis.validation import reference
from beatfold.errors import BeatfoldError
from beatfold.formats.finding import FileSet
from beatfold.formats.options import ReadOptions
from beatfold.formats.reading import open_recording
from beatfold.formats.source import TimeRange, naming
from beatfold.recording import ChannelKind, Recording
from beatfold_cli.analysing.seams import HALF_SEAM_S, Seam


@dataclass(frozen=True)
class Place:
    """Which window of which file. `share_done` is of the whole run, once this window is done."""

    source: str
    span: TimeRange
    is_whole: bool
    share_done: float
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Job:
    place: Place
    recording: Recording
    seam: Recording | None  # around the window's end


@dataclass(frozen=True)
class Failure:
    message: str


@dataclass(frozen=True)
class Finding:
    """A window's analysis, with its beats counted from the file's start."""

    place: Place
    recorded_at: datetime | None
    time_uncertain: bool
    rejection: Rejection | None
    beats_s: tuple[float, ...]
    beat_source: ChannelKind | None
    markers: Markers
    comparison: reference.ReferenceComparison | None
    explanation: Explanation | None
    seam: Seam | None


@dataclass(frozen=True)
class Analyst:
    """Analyses one job, in whichever process it is called."""

    settings: AnalysisSettings
    reference_channel: str | None
    explains: bool

    def __call__(self, job: Job | Failure) -> Finding | Failure:
        if isinstance(job, Failure):
            return job
        try:
            return self._analyse(job)
        except BeatfoldError as error:
            return Failure(f"{job.place.source}: {error}")
        except Exception as error:  # one window must not cost a night's run
            return Failure(
                f"{job.place.source}: the analysis failed at {job.place.span.start_s:g} s: {error!r}"
            )

    def _analyse(self, job: Job) -> Finding:
        span = job.place.span
        explanation = explain(self._without_reference(job.recording), self.settings)
        analysis = explanation.analysis

        comparison = seam = None
        if self.reference_channel:
            comparison = reference.compare(job.recording, self.reference_channel, self.settings, explanation)
        if job.seam is not None:
            beats = find_beats(self._without_reference(job.seam), self.settings)
            if beats.rejection is None:
                seam = Seam(span.end_s, _shifted(beats.times_s.tolist(), span.end_s - HALF_SEAM_S))

        return Finding(
            job.place,
            job.recording.recorded_at,
            job.recording.time_uncertain,
            analysis.rejection,
            _shifted(analysis.beats_s, span.start_s),
            analysis.beat_source,
            analysis.markers,
            comparison,
            explanation if self.explains else None,
            seam,
        )

    def _without_reference(self, recording: Recording) -> Recording:
        return reference.without(recording, self.reference_channel) if self.reference_channel else recording


def jobs(
    found: Sequence[FileSet], options: ReadOptions, reference_channel: str | None
) -> Iterator[Job | Failure]:
    """Each window is read when its turn comes."""
    for index, files in enumerate(found):
        try:
            source = open_recording(files, options)
            if reference_channel:
                with naming(files.name):
                    reference.without(source.outline, reference_channel)

            notes, unused = source.notes, None
            if len(source.outline.of_kind(ChannelKind.OTHER)) < len(source.outline.channels):
                unused = ChannelKind.OTHER
            elif source.outline.channels:
                notes += (
                    "no channel is known; `beatfold info` lists them, and --channel NAME=KIND names one",
                )

            spans = source.spans()
            for done, span in enumerate(spans, 1):
                share_done = (index + done / len(spans)) / len(found)
                place = Place(files.name, span, len(spans) == 1, share_done, notes if done == 1 else ())
                recording = source.window(span.start_s, span.end_s, without=unused)
                seam = None
                if done < len(spans):
                    seam = source.window(span.end_s - HALF_SEAM_S, span.end_s + HALF_SEAM_S, without=unused)
                yield Job(place, recording, seam)
        except BeatfoldError as error:
            yield Failure(str(error))


def mended(outcomes: Iterable[Finding | Failure]) -> Iterator[Finding | Failure]:
    seam = None
    for outcome in outcomes:
        if isinstance(outcome, Failure):
            seam = None
            yield outcome
            continue

        beats_s = seam.mend_start(outcome.beats_s) if seam else outcome.beats_s
        seam = outcome.seam
        yield replace(outcome, beats_s=seam.mend_end(beats_s) if seam else beats_s)


def _shifted(times_s: Sequence[float], by_s: float) -> tuple[float, ...]:
    return tuple(round(time_s + by_s, 4) for time_s in times_s)
