"""`ecg-noisy`, `pigs-noisy` and `no-heart`: real records, with noise that their names seed."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np
from scipy import signal

from beatfold.learning.datasets.downloads import Downloads
from beatfold.learning.datasets.strips import SetRecord, channels_of
from beatfold.recording import Floats

_ECG_NOISES = (("em", 6), ("ma", 6), ("em", 0), ("ma", 0))  # electrode motion and muscle, with the SNR in dB
_QRS_REACH_S = 0.05

_MIN_LENGTH_S = 10
_SNR_BAND_HZ = (20, 40)  # the 2021 paper's
_SNRS_DB = (6, 0, -6)
_NO_HEART_DB = (12, 6, 0)  # how far the noise lies below the heart that was taken away

# Bursts in the heart sounds' own band, as a stomach makes them, above a white floor.
_GROWL_BAND_HZ = (15, 60)
_GROWLS_PER_S = 0.3
_GROWL_S = (0.2, 1.5)
_FLOOR = 0.4  # its RMS, as a share of a growl's


def noisy_ecg(downloads: Downloads, clean: Iterable[SetRecord]) -> Iterator[SetRecord]:
    database = "the MIT-BIH Noise Stress Test Database (nstdb)"
    noises = {
        name: channels_of(downloads.find(f"{name}.hea", database)[0])[0].values() for name in ("em", "ma")
    }

    for strip, (name, snr_db) in zip(clean, cycle(_ECG_NOISES), strict=False):
        unit, values = strip.signals["ECG"]
        first = _generator(strip.name).integers(len(noises[name]) - len(values) + 1)
        noise = noises[name][first : first + len(values)]

        added = (noise - noise.mean()) * _qrs_rms(strip) / noise.std() / 10 ** (snr_db / 20)
        reference = {"noise": name, "snr_db": snr_db, **(strip.reference or {})}
        yield replace(strip, signals={"ECG": (unit, values + added)}, reference=reference)


def noisy_pigs(clean: Iterable[SetRecord], *, with_heart: bool) -> Iterator[SetRecord]:
    for strip in clean:
        if strip.reference is None or len(strip.signals["ECG"][1]) < _MIN_LENGTH_S * strip.rate_hz:
            continue
        axes = {name: values for name, (_, values) in strip.signals.items() if name != "ECG"}
        heart = np.array(list(axes.values()))

        for snr_db in _SNRS_DB if with_heart else _NO_HEART_DB:
            name = f"{strip.name}_{'snr' if with_heart else 'n'}{snr_db}".replace("-", "m")
            noise = _stomach_noise(heart.shape, strip.rate_hz, _generator(name))
            levels = [_in_band(rows, _SNR_BAND_HZ, strip.rate_hz).std() for rows in (heart, noise)]
            mixed = heart * with_heart + noise * levels[0] / levels[1] / 10 ** (snr_db / 20)

            signals = {"ECG": strip.signals["ECG"]} | {
                axis: ("g", row) for axis, row in zip(axes, mixed, strict=True)
            }
            reference = (
                {"snr_db": snr_db, **strip.reference} if with_heart else {"animal": strip.reference["animal"]}
            )
            yield SetRecord(name, strip.rate_hz, signals, reference)


def _qrs_rms(strip: SetRecord) -> float:
    """As PhysioNet's nst defines an ECG's size: that of a sine with the QRS's peak-to-peak amplitude."""
    values, reach = strip.signals["ECG"][1], round(_QRS_REACH_S * strip.rate_hz)
    peaks = (round(at_s * strip.rate_hz) for at_s in (strip.reference or {})["beats_s"])
    heights = [np.ptp(values[max(peak - reach, 0) : peak + reach]) for peak in peaks]
    return float(np.nanmedian(heights or [np.ptp(values)]) / np.sqrt(8))


def _stomach_noise(shape: tuple[int, ...], rate_hz: float, rng: np.random.Generator) -> Floats:
    envelope = np.zeros(shape[1])
    for _ in range(max(rng.poisson(_GROWLS_PER_S * shape[1] / rate_hz), 1)):
        burst = np.hanning(round(rng.uniform(*_GROWL_S) * rate_hz))
        first = rng.integers(shape[1] - len(burst))
        envelope[first : first + len(burst)] += burst

    growls = _in_band(rng.normal(size=shape), _GROWL_BAND_HZ, rate_hz)
    noise: Floats = envelope * growls / growls.std() + _FLOOR * rng.normal(size=shape)
    return noise


def _in_band(rows: Floats, band_hz: tuple[int, int], rate_hz: float) -> Floats:
    filtered: Floats = signal.sosfiltfilt(
        signal.butter(2, band_hz, "bandpass", fs=rate_hz, output="sos"), rows
    )
    return filtered


def _generator(name: str) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(name.encode()))
