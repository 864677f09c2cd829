"""From folders of recordings with a pressure to the strain network's model file."""

from collections.abc import Sequence
from pathlib import Path

from beatfold.errors import SettingsError
from beatfold.learning.progress import Progress
from beatfold.learning.public_data import read_set
from beatfold.learning.strain.traces import real_trace
from beatfold.learning.strain.training import fit
from beatfold.models.file import Model, ModelCard, ModelKind

_VALIDATION_EVERY = 8  # animals


def train_strain(
    folders: Sequence[Path], held_out: Sequence[str], *, cycles: int, seed: int, progress: Progress
) -> Model:
    records = [record for folder in folders for record in read_set(folder)]
    known = {record.subject for record in records}
    if unknown := sorted(set(held_out) - known):
        raise SettingsError(f"--hold-out names {unknown[0]!r}; the animals are {', '.join(sorted(known))}")

    animals = sorted(known - set(held_out))
    validating = animals[_VALIDATION_EVERY // 2 :: _VALIDATION_EVERY]
    traces = [
        (record.subject, real_trace(record.recording, record.pressure))
        for record in records
        if record.subject in animals
    ]
    weights, loss = fit(
        [trace for animal, trace in traces if animal not in validating],
        [trace for animal, trace in traces if animal in validating],
        cycles=cycles,
        seed=seed,
        progress=progress,
    )

    names = [folder.resolve().name for folder in folders]
    flags = [*(f"--hold-out {animal}" for animal in held_out), f"--cycles {cycles}", f"--seed {seed}"]
    real = f", and {len(traces)} real recordings ({', '.join(names)}) with systoles from their pressure"
    card = ModelCard(
        summary="Finds systoles in the strain of the heart's wall: a causal TCN with an LSTM.",
        trained_on=f"Simulated strain and noise{real if traces else ''}.",
        data="mixed" if traces else "simulated",
        animals=tuple(animals),
        command=" ".join(["beatfold train strain", *names, *flags]),
        seed=seed,
        scores={"validation_loss": round(loss, 4)},
        limits="Where a recording has no strain, its twice-integrated acceleration stood in for it.",
    )
    return Model(ModelKind.STRAIN, card, weights)
