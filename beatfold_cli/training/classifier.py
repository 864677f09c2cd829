"""`beatfold train classifier`."""

from typing import Annotated

import typer

from beatfold_cli import learning_flags as flags


def register(group: typer.Typer) -> None:
    group.command()(classifier)


@flags.with_inputs
def classifier(
    inputs: flags.Inputs,
    out: flags.Out,
    algorithm: Annotated[flags.AlgorithmName, typer.Option(help="`evaluate` compares them.")] = "naive-bayes",
    trials: flags.Trials = 100,
    positive: flags.Positive = None,
    negative: flags.Negative = None,
    denoiser: flags.Denoiser = "none",
    denoiser_model: flags.DenoiserModel = None,
) -> None:
    """Train a classifier of two classes on the times and sizes of S1 and S2."""
    from beatfold.analysis.sounds.classifier import Algorithm
    from beatfold.learning import tables
    from beatfold.learning.cohort import Classes
    from beatfold.learning.evaluation import train_classifier
    from beatfold.learning.progress import on_stderr

    flags.check_writable(out)
    settings = inputs.settings(denoiser, denoiser_model=denoiser_model)
    cohort = inputs.cohort()
    classes = Classes.of(cohort, positive, negative)
    model, analysed, validated = train_classifier(
        cohort,
        classes,
        settings,
        Algorithm(algorithm),
        seed=inputs.seed,
        trials=trials,
        command=f"beatfold train classifier {inputs.given}",
        progress=on_stderr,
    )
    model.write(out)

    protocols = {"balanced bootstrap": validated.bootstrapped, "one animal left out": validated.left_out}
    print(tables.acceptance_table({"Accepted": analysed}), end="\n\n")
    print(f"{classes}, on {cohort.data} recordings. Only the second row speaks for new animals.\n")
    print(tables.scores_table("Protocol", protocols))
    print(f"\nWrote {out}")
