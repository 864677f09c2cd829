"""The pressure markers against simulated truth, and against the real left-ventricular records."""

from collections import defaultdict

import numpy as np

from beatfold import Channel, ChannelKind, Recording, analyze
from beatfold.simulation.pressure import Circulation, arterial_pressure, ventricular_pressure
from beatfold.terminal import markdown
from benchmarks.datasets import load, score_beats

_HEARTS = 100
_NOISE_MMHG = 0.3
_PACES = {"pig": 1, "dog": 1, "rat": 4, "mouse": 6}


def simulated() -> None:
    errors: dict[str, list[float]] = defaultdict(list)
    for seed in range(_HEARTS):
        rng = np.random.default_rng(seed)
        species, pace = list(_PACES.items())[seed % len(_PACES)]
        cycle_s = rng.uniform(0.45, 1.2) / pace
        systole_s = 0.3 * (cycle_s * pace) ** 0.5 / pace
        systolic = rng.uniform(80, 170)
        heart = Circulation(
            systolic_mmhg=systolic,
            aortic_diastolic_mmhg=systolic * rng.uniform(0.5, 0.78),
            end_diastolic_mmhg=rng.uniform(3, 22),
            upstroke_s=systole_s * rng.uniform(0.22, 0.42),
            systole_s=systole_s,
            tau_s=systole_s * rng.uniform(0.1, 0.2),
            dicrotic_share=rng.uniform(0, 0.2),
        )
        beats_s = np.cumsum(cycle_s * rng.lognormal(0, 0.04, round(45 / cycle_s))) - 2 * cycle_s
        rate_hz = 500 * min(pace, 4)
        time_s = np.arange(30 * rate_hz) / rate_hz

        ventricle = {
            "heart_rate_bpm": 60 / np.median(np.diff(beats_s[(beats_s > 0) & (beats_s < 30)])),
            "ventricular_systolic_pressure_mmhg": systolic,
            "end_diastolic_pressure_mmhg": heart.end_diastolic_mmhg,
            "dpdt_max_mmhg_s": heart.dpdt_max_mmhg_s,
            "dpdt_min_mmhg_s": heart.dpdt_min_mmhg_s,
            "tau_ms": 1000 * heart.tau_s,
            "tau_raff_ms": 1000 * heart.tau_s,
        }
        artery = {
            "systolic_pressure_mmhg": systolic,
            "diastolic_pressure_mmhg": heart.aortic_diastolic_mmhg,
            "mean_pressure_mmhg": arterial_pressure(time_s, beats_s, heart).mean(),
        }
        for shape, truth in ((arterial_pressure, artery), (ventricular_pressure, ventricle)):
            values = shape(time_s, beats_s, heart) + rng.normal(0, _NOISE_MMHG, len(time_s))
            channel = Channel("P", ChannelKind.PRESSURE, "mmHg", rate_hz, values)
            markers = analyze(Recording((channel,)), species=species).markers
            for name, true in truth.items():
                if (found := getattr(markers, name)) is not None:
                    errors[name].append(found - true if name.endswith("mmhg") else 100 * (found / true - 1))

    rows = [
        [
            f"`{name}`",
            len(own),
            f"{np.mean(own):+.1f}",
            f"{np.abs(own).max():.1f}",
            "mmHg" if name.endswith("mmhg") else "%",
        ]
        for name, own in errors.items()
    ]
    print(markdown([f"{_HEARTS} simulated hearts", "Given", "Mean error", "Worst error", "Unit"], rows))


def real() -> None:
    rows = []
    for name, species in (("pigs", "pig"), ("dogs", "dog")):
        records = load(name)
        found = [analyze(Recording((record.pressure,)), species=species) for record in records]

        def values(marker: str, of: list[object]) -> np.ndarray:
            return np.array([getattr(each, marker) for each in of], float)

        ours: list[object] = [analysis.markers for analysis in found]
        theirs: list[object] = [record.reference for record in records]
        cells = [
            sum(analysis.accepted for analysis in found),
            np.isfinite(values("dpdt_max_mmhg_s", ours)).sum(),
        ]
        cells.append(f"{score_beats(records, [analysis.beats_s for analysis in found]).f1:.1f}")
        for marker in ("heart_rate_bpm", "dpdt_max_mmhg_s"):
            percent = 100 * np.abs(values(marker, ours) / values(marker, theirs) - 1)
            cells.append(f"{np.nanmedian(percent):.1f}, {np.nanmax(percent):.1f}")
        for marker in ("end_diastolic_pressure_mmhg", "tau_ms", "tau_raff_ms"):
            low, middle, high = np.nanpercentile(values(marker, ours), [10, 50, 90])
            cells.append(f"{middle:.0f} ({low:.0f} to {high:.0f}), {np.isfinite(values(marker, ours)).sum()}")
        rows.append([f"`{name}`, {len(records)}", *cells])

    header = [
        "Real records",
        "Accepted",
        "Taken for a ventricle",
        "Beat F1, %",
        "Heart rate error, %",
        "dP/dt max error, %",
    ]
    print("\n" + markdown([*header, "End-diastolic, mmHg", "Tau, ms", "Tau (Raff), ms"], rows))


if __name__ == "__main__":
    simulated()
    real()
