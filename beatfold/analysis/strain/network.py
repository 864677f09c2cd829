"""The paper's network as a detector: from strain to a systole mask, and from the mask to beats."""

from functools import lru_cache

import numpy as np

from beatfold.analysis.strain import layers
from beatfold.analysis.strain.stream import RATE_HZ, GainControl
from beatfold.dsp.resampling import CausalResampler
from beatfold.models.file import Model, ModelKind, shipped_model
from beatfold.models.layers import sigmoid
from beatfold.recording import Floats

STEP_S = layers.STEP / RATE_HZ

_SYSTOLE = 0.5  # the paper's threshold
_STEPS_AT_ONCE = 128  # bounds the memory, and keeps the layers in the processor's cache


class NetworkDetector:
    """Causal. A beat's time is where the mask rises through one half, between two of its steps."""

    def __init__(self, rate_hz: float, model: Model | None = None) -> None:
        self._weights = weights_of(model or shipped_model("strain", ModelKind.STRAIN))
        self._resampler = CausalResampler(rate_hz, RATE_HZ)
        self._gain_control = GainControl()
        self._waiting = np.empty(0)
        self._past: dict[str, Floats] = {}
        self._memory = (np.zeros(layers.MEMORY), np.zeros(layers.MEMORY))
        self._steps = 0
        self._mask = [1.0] * 3  # a systole that is under way at the start has no onset to report
        self._onset_s: float | None = None

    def feed(self, strain: Floats) -> list[float]:
        """The beats that these next samples reveal, in seconds from the first sample ever fed."""
        values = np.concatenate([self._waiting, self._gain_control.feed(self._resampler.feed(strain))])
        whole = len(values) - len(values) % layers.STEP
        values, self._waiting = values[:whole], values[whole:]

        beats_s = []
        for start in range(0, whole, _STEPS_AT_ONCE * layers.STEP):
            for systole in self._predict(values[start : start + _STEPS_AT_ONCE * layers.STEP]).tolist():
                if (beat_s := self._step(systole)) is not None:
                    beats_s.append(beat_s)
        return beats_s

    def _predict(self, values: Floats) -> Floats:
        outputs = []
        for features in layers.convolve(self._weights, values[:, None], self._past):
            self._memory = layers.next_state(self._weights, self._memory, features)
            outputs.append(self._memory[0])
        mask: Floats = sigmoid(layers.systole_logits(self._weights, np.array(outputs)))
        return mask

    def _step(self, systole: float) -> float | None:
        """The paper's rule: the mask passes one half, and a peak above that follows in its mean of three."""
        oldest, _, previous = before = self._mask
        self._mask = [*before[1:], systole]
        self._steps += 1

        # The mean of the last three steps is lower than the mean before it, which was thus a peak.
        peaked = systole < oldest and sum(before) / 3 > _SYSTOLE
        beat_s = self._onset_s if peaked else None
        if peaked:
            self._onset_s = None

        if previous <= _SYSTOLE < systole and self._steps > layers.LAG_STEPS + 1:
            steps_ago = (systole - _SYSTOLE) / (systole - previous)
            self._onset_s = (self._steps - 0.5 - layers.LAG_STEPS - steps_ago) * STEP_S
        return beat_s


@lru_cache(maxsize=4)
def weights_of(model: Model) -> dict[str, Floats]:
    """Raises ModelError if the model has other layers than the paper's."""
    return model.weights(layers.weight_shapes())
