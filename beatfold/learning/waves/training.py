"""From the public strips to the delineation network's model file."""

from collections.abc import Sequence

from beatfold.learning.progress import Progress
from beatfold.learning.waves.fitting import fit
from beatfold.learning.waves.sources import MarkedBeat, fold_of
from beatfold.models.file import Model, ModelCard, ModelKind


def train_waves(
    beats: Sequence[MarkedBeat], *, held_out_fold: int | None, steps: int, seed: int, progress: Progress
) -> Model:
    """A model of everybody, or of all but one fold of the subjects."""
    taught = [beat for beat in beats if fold_of(beat.subject) != held_out_fold]
    subjects = sorted({beat.subject for beat in taught})
    hold_out = "" if held_out_fold is None else f" --hold-out {held_out_fold}"
    card = ModelCard(
        summary="Finds the onsets and ends of P, QRS and T in an ECG's mean beat: a one-dimensional U-Net.",
        trained_on=(
            f"The mean beats of {len(taught)} strips of {len(subjects)} people: LUDB and the QT Database "
            "with their experts' marks, and CinC 2017 for whether there is a P wave. Each wave was "
            "stretched and scaled by itself, and some beats were drawn from smooth curves."
        ),
        data="mixed",
        animals=tuple(subjects),
        command=f"beatfold train waves DATA{hold_out} --steps {steps} --seed {seed}",
        seed=seed,
        limits="It has seen no animal's ECG, and was scored on people only.",
    )
    return Model(ModelKind.WAVES, card, fit(taught, steps=steps, seed=seed, progress=progress))
