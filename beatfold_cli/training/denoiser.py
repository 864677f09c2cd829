"""`beatfold train denoiser`."""

from typing import Annotated, Literal

import typer

from beatfold.terminal import markdown
from beatfold_cli import learning_flags as flags

_CNN = "The CNN"


def register(group: typer.Typer) -> None:
    group.command()(denoiser)


@flags.with_inputs
def denoiser(
    inputs: flags.Inputs,
    out: flags.Out,
    denoiser: Annotated[
        Literal["pca", "cca", "efica", "cpd", "cnn"], typer.Option(help="Which one.")
    ] = "cnn",
    search_recordings: Annotated[
        int, typer.Option(min=1, max=2000, metavar="N", help="At most so many judge each candidate.")
    ] = 64,
    steps: Annotated[
        int, typer.Option(min=1, metavar="N", help="Of the optimiser.", rich_help_panel=_CNN)
    ] = 300,
    window: Annotated[
        int, typer.Option(min=1, max=50, metavar="SECONDS", help="Of one example.", rich_help_panel=_CNN)
    ] = 20,
    final_only: Annotated[
        bool, typer.Option("--final-only", help="Skip leaving one animal out.", rich_help_panel=_CNN)
    ] = False,
    positive: flags.Positive = None,
    negative: flags.Negative = None,
) -> None:
    """Choose a denoiser's components, rank or kernels on validation animals. The CNN is trained first."""
    from beatfold.learning import tables
    from beatfold.learning.cohort import Classes
    from beatfold.learning.denoiser import DenoiserPlan, train_denoiser
    from beatfold.learning.progress import on_stderr

    flags.check_writable(out)
    settings = inputs.settings(denoiser)
    cohort = inputs.cohort()
    classes = Classes.of(cohort, positive, negative) if denoiser == "cnn" else None
    plan = DenoiserPlan(classes, steps, window, search_recordings, not final_only, inputs.seed)
    trained = train_denoiser(cohort, settings, plan, f"beatfold train denoiser {inputs.given}", on_stderr)
    trained.model.write(out)

    if trained.left_out:
        print(f"{classes}, for each window of an animal that was left out.\n")
        print(tables.scores_table("Classifier", {"cnn": trained.left_out}), end="\n\n")

    rows = [
        (
            name,
            *tables.usability_cells(each.usability),
            *tables.bending_cells(trained.plain.analyses, each.analyses),
        )
        for name, each in (("none", trained.plain), (denoiser, trained.chosen))
    ]
    print(trained.model.card.summary, trained.model.card.trained_on, end="\n\n")
    print(markdown(("Denoiser", *tables.USABILITY_COLUMNS, *tables.BENDING_COLUMNS), rows))
    print(f"\n{trained.model.card.limits}\n\nWrote {out}")
