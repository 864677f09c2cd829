"""`beatfold evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from beatfold_cli import learning_flags as flags
from beatfold_cli.commands import LEARN

_MODEL = "A model to score"


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=LEARN)(evaluate)


@flags.with_inputs
def evaluate(
    inputs: flags.Inputs,
    denoisers: Annotated[
        list[str] | None,
        typer.Option("--denoiser", metavar="NAME", help="Repeatable, or `all`.", show_default="none"),
    ] = None,
    algorithms: Annotated[
        list[str] | None,
        typer.Option(
            "--algorithm",
            metavar="NAME",
            help="naive-bayes, logistic, svm, forest, knn or adaboost. Repeatable, or `all`.",
            show_default="naive-bayes",
        ),
    ] = None,
    trials: flags.Trials = 100,
    as_json: Annotated[bool, typer.Option("--json", help="Print a line of JSON for each denoiser.")] = False,
    positive: flags.Positive = None,
    negative: flags.Negative = None,
    denoiser_model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="As for `analyze`.", rich_help_panel=_MODEL)
    ] = None,
    classifier: Annotated[
        Path | None, typer.Option(metavar="FILE", help="As for `analyze`.", rich_help_panel=_MODEL)
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="As for `analyze`.", rich_help_panel=_MODEL)
    ] = None,
) -> None:
    """Compare denoisers and classifiers on labelled recordings, or score a model on animals new to it."""
    from beatfold.analysis.core.settings import Denoiser
    from beatfold.analysis.sounds.classifier import Algorithm
    from beatfold.learning.comparison import chosen, compare
    from beatfold.learning.progress import on_stderr

    names = chosen(Denoiser, denoisers or ["none"])
    choices = [
        inputs.settings(
            name,
            # Beside others, `none` is the yardstick, and has no model.
            denoiser_model=None if name is Denoiser.NONE and len(names) > 1 else denoiser_model,
            classifier=classifier,
            calibration=calibration,
        )
        for name in names
    ]
    comparison = compare(
        inputs.cohort(),
        choices,
        chosen(Algorithm, algorithms or ["naive-bayes"]),
        positive=positive,
        negative=negative,
        trials=trials,
        seed=inputs.seed,
        progress=on_stderr,
    )
    for note in comparison.notes:
        typer.echo(f"beatfold: {note}", err=True)
    print(comparison.json_lines() if as_json else comparison.text())
