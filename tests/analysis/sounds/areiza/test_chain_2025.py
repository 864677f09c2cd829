import numpy as np
import pytest

from beatfold.analysis.core.settings import Method
from beatfold.analysis.pipeline import analyze
from beatfold.analysis.sounds.areiza.chain import VARIANTS, segment
from beatfold.analysis.sounds.areiza.fusion import fuse
from beatfold.analysis.sounds.heart_sounds import MeanCycle
from beatfold.dsp.envelopes import hilbert_envelope, homomorphic_envelope
from beatfold.dsp.epochs import Frame, Span

TIMES_S = np.arange(400) / 500
CARRIER = np.sin(2 * np.pi * 30 * TIMES_S)


def bump(at_s, width_s=0.04):
    return np.exp(-(((TIMES_S - at_s) / width_s) ** 2))


def test_the_hilbert_envelope_is_the_amplitude_of_a_tone():
    assert np.allclose(hilbert_envelope(bump(0.3) * CARRIER), bump(0.3), atol=0.01)


def test_the_homomorphic_envelope_keeps_slow_changes_in_place_and_drops_quick_ones():
    slow = 1 + bump(0.4, 0.15)
    quick = np.exp(0.3 * np.sin(2 * np.pi * 40 * TIMES_S))
    envelope = homomorphic_envelope(slow * quick * np.sin(2 * np.pi * 150 * TIMES_S), 500)
    assert np.allclose(envelope[50:-50], slow[50:-50], rtol=0.05)


def test_a_silent_axis_has_a_silent_envelope():
    assert homomorphic_envelope(np.zeros((2, 100)), 500).max() < 1e-300


def test_four_envelopes_place_both_sounds_and_a_steady_tone_has_none():
    rumble = 0.3 * (TIMES_S > 0.55)
    floor = 0.01
    axis = (bump(0.1) + 0.9 * bump(0.38) + floor + rumble) * CARRIER
    mean = MeanCycle(axis[None], Frame(500, 0, 400))

    s1, s2 = segment(mean, VARIANTS[Method.PAPER_2025])
    assert (s1.middle_s, s2.middle_s) == pytest.approx((0.1, 0.38), abs=0.02)
    assert segment(MeanCycle(CARRIER[None], mean.frame), VARIANTS[Method.PAPER_2025]) is None


def test_noise_in_diastole_counts_against_the_2021_rule_alone():
    mean = MeanCycle((bump(0.1) + bump(0.38) + 0.01 + (TIMES_S > 0.5))[None] * CARRIER, Frame(500, 0, 400))
    found = [(Span(0.06, 0.14), Span(0.34, 0.42))]

    def passes(method):
        return fuse(mean, found, with_diastole=VARIANTS[method].diastole_is_background) is not None

    assert passes(Method.PAPER_2025) and not passes(Method.PAPER)


def test_the_method_finds_a_simulated_systole(stranger):
    analysis = analyze(stranger.recording, method="paper-2025")
    assert analysis.accepted
    assert analysis.markers.systole_ms == pytest.approx(stranger.truth.state.systole_ms, abs=25)
