"""The flags that `train`, `evaluate` and `calibrate` share."""

import inspect
import os
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from beatfold.errors import BeatfoldError, SettingsError
from beatfold_cli import reading_flags as reading

if TYPE_CHECKING:
    from beatfold.analysis.core.settings import AnalysisSettings
    from beatfold.learning.cohort import Cohort

_LABELS = "Labels"
_HOW = "How to analyse"

AlgorithmName = Literal["naive-bayes", "logistic", "svm", "forest", "knn", "adaboost"]
DenoiserName = Literal["none", "pca", "cca", "efica", "cpd", "cnn"]

Out = Annotated[Path, typer.Option(metavar="OUT.npz", help="The model file to write.")]
Trials = Annotated[int, typer.Option(min=1, max=10_000, metavar="N", help="Draws of the bootstrap.")]
Denoiser = Annotated[DenoiserName, typer.Option(help="As for `analyze`.", rich_help_panel=_HOW)]
DenoiserModel = Annotated[
    Path | None, typer.Option(metavar="FILE", help="From `beatfold train denoiser`.", rich_help_panel=_HOW)
]
Positive = Annotated[
    str | None, typer.Option(metavar="LABEL", help="The class to detect.", rich_help_panel=_LABELS)
]
Negative = Annotated[
    str | None,
    typer.Option(
        metavar="LABEL", help="The other class, if there are more than two.", rich_help_panel=_LABELS
    ),
]


@dataclass(frozen=True)
class Inputs:
    """Which recordings, and how to read and analyse them. The fields are flags."""

    folders: Annotated[
        list[Path] | None, typer.Argument(metavar="FOLDER...", help="Folders of recordings.")
    ] = None
    labels: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE",
            help="With the columns file and animal, and label or systole_ms.",
            show_default="labels.csv in each folder",
            rich_help_panel=_LABELS,
        ),
    ] = None
    label_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="In place of `label`.", rich_help_panel=_LABELS)
    ] = None
    simulated: Annotated[
        bool, typer.Option("--simulated", help="Use ten simulated pigs in place of a folder.")
    ] = False
    seed: Annotated[
        int, typer.Option(min=0, max=2**32 - 1, metavar="N", help="The same seed gives the same result.")
    ] = 0
    method: Annotated[
        str, typer.Option(metavar="NAME", help="robust, paper or paper-2025.", rich_help_panel=_HOW)
    ] = "robust"
    species: Annotated[str, typer.Option(metavar="NAME", help="As for `analyze`.", rich_help_panel=_HOW)] = (
        "pig"
    )
    amplitude_band: Annotated[
        str | None, typer.Option(metavar="LOW-HIGH", help="As for `analyze`.", rich_help_panel=_HOW)
    ] = None
    rate: reading.Rate = None
    channels: reading.Channels = None
    date_order: reading.DateOrder = None
    decimal: reading.Decimal = None
    encoding: reading.Encoding = None
    sheet: reading.Sheet = None
    given: str = ""  # no flag, but all that were given, for a card

    def cohort(self) -> "Cohort":
        from beatfold.learning.cohort import simulated_cohort
        from beatfold.learning.labels import read_cohort
        from beatfold.learning.progress import on_stderr

        if self.simulated == bool(self.folders):
            raise SettingsError("give either a folder of recordings or --simulated")
        if not self.folders:
            return simulated_cohort(self.seed)

        options = reading.read_options(
            self.rate, self.channels, None, self.date_order, self.decimal, self.encoding, self.sheet
        )
        return read_cohort(
            self.folders, self.labels, label_column=self.label_column, options=options, progress=on_stderr
        )

    def settings(self, denoiser: str, **models: Path | None) -> "AnalysisSettings":
        """`models` are files, by the name of their setting."""
        from beatfold.analysis.core.settings import AnalysisSettings
        from beatfold.analysis.named_models import check_models
        from beatfold.models.file import MODEL_SETTINGS, read_model
        from beatfold_cli.commands.analyze import band_hz

        settings = AnalysisSettings.of(
            None,
            method=self.method,
            species=self.species,
            denoiser=denoiser,
            amplitude_band_hz=self.amplitude_band and band_hz(self.amplitude_band),
            **{name: read_model(path, MODEL_SETTINGS[name]) for name, path in models.items() if path},
        )
        check_models(settings)
        return settings


def with_inputs(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer the fields of `Inputs` in place of the command's first parameter, `inputs`."""
    _, *own = inspect.signature(command).parameters.values()
    shared = [each for each in inspect.signature(Inputs).parameters.values() if each.name != "given"]
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *shared)]

    @wraps(command)
    def expanded(**flags: Any) -> None:
        changed = {each.name: flags[each.name] for each in parameters if flags[each.name] != each.default}
        inputs = Inputs(**{each.name: flags.pop(each.name) for each in shared}, given=_spelled(changed))
        command(inputs, **flags)

    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {each.name: each.annotation for each in parameters}
    return expanded


def _spelled(flags: dict[str, Any]) -> str:
    """Without the outputs or the folders above a file, so that a model's id does not depend on them."""
    words = [folder.resolve().name for folder in flags.get("folders") or ()]
    for name, value in flags.items():
        if name in ("folders", "out", "plot"):
            continue
        flag = "--channel" if name == "channels" else f"--{name.replace('_', '-')}"
        for each in value if isinstance(value, list) else [value]:
            words += [flag] if each is True else [flag, each.name if isinstance(each, Path) else str(each)]
    return shlex.join(words)


def check_writable(*paths: Path) -> None:
    """Before the work, so that a mistyped folder does not cost it, nor a misplaced name a recording."""
    for path in paths:
        if os.path.isdir(path):  # noqa: PTH112 (unlike Path's, it never raises)
            raise SettingsError(f"cannot write {path}: it is a folder")
        if not (os.path.isdir(path.parent) and os.access(path.parent, os.W_OK)):  # noqa: PTH112
            raise SettingsError(f"cannot write {path}: its folder is missing or read-only")
        if os.path.isfile(path) and path.stat().st_size and not _is_earlier_output(path):  # noqa: PTH113
            raise SettingsError(f"cannot write {path}: it is no earlier output; name another file")


def _is_earlier_output(path: Path) -> bool:
    from beatfold.models.file import read_model

    if path.suffix.lower() in (".npz", ".html"):
        return True
    try:
        read_model(path)
    except BeatfoldError:
        return False
    return True
