"""Cuts files into jobs, analyses each, and stitches the beats between neighbours."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from beatfold.analysis.beats.finding import find_beats
from beatfold.analysis.core.findings import STOPPED, Finding
from beatfold.analysis.core.markers import Markers
from beatfold.analysis.core.result import Rejection
from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.analysis.core.species import RHYTHM_LIMITS
from beatfold.analysis.explanation import Explanation
from beatfold.analysis.pipeline import explain
from beatfold.analysis.validation import reference
from beatfold.errors import BeatfoldError
from beatfold.formats.finding import FileSet
from beatfold.formats.options import ReadOptions
from beatfold.formats.reading import open_recording
from beatfold.formats.source import TimeRange, naming
from beatfold.recording import ChannelKind, Recording
from beatfold_cli.analysing.stitching import HALF_OVERLAP_S, Overlap


@dataclass(frozen=True)
class Position:
    """Which window of which file. `share_done` is of the whole run, once this window is done."""

    source: str
    span: TimeRange
    is_whole: bool
    share_done: float
    notes: tuple[str, ...]


@dataclass(frozen=True)
class WindowJob:
    position: Position
    recording: Recording
    overlap: Recording | None  # around the window's end


@dataclass(frozen=True)
class Failure:
    message: str


@dataclass(frozen=True)
class WindowResult:
    """A window's analysis, with its beats and findings timed from the file's start."""

    position: Position
    recorded_at: datetime | None
    time_uncertain: bool
    rejection: Rejection | None
    beats_s: tuple[float, ...]
    beat_source: ChannelKind | None
    ventricular_beats_s: tuple[float, ...]
    findings: tuple[Finding, ...]
    markers: Markers
    comparison: reference.ReferenceComparison | None
    explanation: Explanation | None
    overlap: Overlap | None


@dataclass(frozen=True)
class WindowAnalyser:
    """Analyses one job, in whichever process it is called."""

    settings: AnalysisSettings
    reference_channel: str | None
    explains: bool

    def __call__(self, job: WindowJob | Failure) -> WindowResult | Failure:
        if isinstance(job, Failure):
            return job
        try:
            return self._analyse(job)
        except BeatfoldError as error:
            return Failure(f"{job.position.source}: {error}")
        except Exception as error:  # one window must not cost a night's run
            return Failure(
                f"{job.position.source}: the analysis failed at {job.position.span.start_s:g} s: {error!r}"
            )

    def _analyse(self, job: WindowJob) -> WindowResult:
        span = job.position.span
        explanation = explain(self._without_reference(job.recording), self.settings)
        analysis = explanation.analysis

        comparison = overlap = None
        if self.reference_channel:
            comparison = reference.compare(job.recording, self.reference_channel, self.settings, explanation)
        if job.overlap is not None:
            beats = find_beats(self._without_reference(job.overlap), self.settings)
            if beats.rejection is None:
                overlap = Overlap(span.end_s, _shifted(beats.times_s.tolist(), span.end_s - HALF_OVERLAP_S))
                if overlap.hole_s >= RHYTHM_LIMITS[self.settings.species].pause_s:
                    overlap = replace(overlap, pause=self._pause_across(job.overlap, span.end_s))

        return WindowResult(
            job.position,
            job.recording.recorded_at,
            job.recording.time_uncertain,
            analysis.rejection,
            _shifted(analysis.beats_s, span.start_s),
            analysis.beat_source,
            _shifted(analysis.ventricular_beats_s, span.start_s),
            tuple(finding.shifted(span.start_s) for finding in analysis.findings),
            analysis.markers,
            comparison,
            explanation if self.explains else None,
            overlap,
        )

    def _pause_across(self, overlap: Recording, edge_s: float) -> Finding | None:
        found = explain(self._without_reference(overlap), self.settings).analysis.findings
        shifted = (finding.shifted(edge_s - HALF_OVERLAP_S) for finding in found if finding.kind in STOPPED)
        return next((finding for finding in shifted if finding.start_s < edge_s <= finding.end_s), None)

    def _without_reference(self, recording: Recording) -> Recording:
        return reference.without(recording, self.reference_channel) if self.reference_channel else recording


def jobs(
    found: Sequence[FileSet], options: ReadOptions, reference_channel: str | None
) -> Iterator[WindowJob | Failure]:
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
                position = Position(files.name, span, len(spans) == 1, share_done, notes if done == 1 else ())
                recording = source.window(span.start_s, span.end_s, without=unused)
                overlap = None
                if done < len(spans):
                    overlap = source.window(
                        span.end_s - HALF_OVERLAP_S, span.end_s + HALF_OVERLAP_S, without=unused
                    )
                yield WindowJob(position, recording, overlap)
        except BeatfoldError as error:
            yield Failure(str(error))


def stitched(outcomes: Iterable[WindowResult | Failure]) -> Iterator[WindowResult | Failure]:
    overlap = None
    for outcome in outcomes:
        if isinstance(outcome, Failure):
            overlap = None
            yield outcome
            continue

        beats_s = overlap.stitch_start(outcome.beats_s) if overlap else outcome.beats_s
        findings = overlap.without_pause(outcome.findings) if overlap else outcome.findings
        if overlap := outcome.overlap:
            beats_s = overlap.stitch_end(beats_s)
            findings = (*overlap.without_pause(findings), *filter(None, [overlap.pause]))
        yield replace(outcome, beats_s=beats_s, findings=findings)


def _shifted(times_s: Sequence[float], by_s: float) -> tuple[float, ...]:
    return tuple(round(time_s + by_s, 4) for time_s in times_s)
