"""A recording's beats, or the reason why it has none that can be trusted."""

import numpy as np

from beatfold.analysis.beats import paper
from beatfold.analysis.beats.series import Beats
from beatfold.analysis.condition import at_rate
from beatfold.analysis.result import Reason, Rejection, Stage
from beatfold.analysis.settings import AnalysisSettings
from beatfold.analysis.species import TRAITS
from beatfold.recording import ChannelKind, Recording


def find_beats(recording: Recording, settings: AnalysisSettings) -> Beats:
    leads = recording.of_kind(ChannelKind.ECG)
    if not leads:
        return _none(Stage.SIGNAL, Reason.NO_CARDIAC_CHANNEL, "The recording has no ECG.")
    if leads[0].duration_s < 2:
        return _none(Stage.SIGNAL, Reason.TOO_SHORT, "The recording is shorter than 2 s.")

    pace = TRAITS[settings.species].pace
    ecg = at_rate(leads[0], paper.RATE_HZ * pace).values
    if np.ptp(ecg) <= 1e-9 * np.abs(ecg).max():
        return _none(Stage.SIGNAL, Reason.FLAT_SIGNAL, "The ECG is flat.")

    times_s, confidence = paper.detect(ecg)
    if len(times_s) < 3:
        return _none(Stage.BEATS, Reason.NO_BEATS, "No beats were found.")
    no = np.zeros(len(times_s), bool)
    return Beats(times_s / pace, confidence, no, no, ChannelKind.ECG, leads[0].name)


def _none(stage: Stage, reason: Reason, message: str) -> Beats:
    return Beats(rejection=Rejection(stage=stage, reason=reason, message=message))
