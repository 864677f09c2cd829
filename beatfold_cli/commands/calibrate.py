"""`beatfold calibrate`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from beatfold.errors import SettingsError
from beatfold_cli import learning_flags as flags
from beatfold_cli.commands import LEARN


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=LEARN)(calibrate)


@flags.with_inputs
def calibrate(
    inputs: flags.Inputs,
    out: flags.Out,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="OUT.html", help="The Bland-Altman plots.", show_default="beside the model"),
    ] = None,
    control: Annotated[
        Literal["auto", "none", "s1-contrast", "heart-rate", "s2-amplitude"],
        typer.Option(help="What switches the detectors. auto takes what did best on the test sets."),
    ] = "auto",
    quantiles: Annotated[
        Literal[2, 4, 8] | None, typer.Option(help="Of the control variable.", show_default="4")
    ] = None,
    trials: flags.Trials = 100,
    denoiser: flags.Denoiser = "none",
    denoiser_model: flags.DenoiserModel = None,
) -> None:
    """Fit the systole to a reference such as echo or pressure, for `analyze --calibration`."""
    from beatfold.analysis.sounds.giorgis.detectors import Control
    from beatfold.learning import calibrating, tables
    from beatfold.learning.progress import on_stderr
    from beatfold.learning.switching import FIXED, Scheme

    if quantiles and control in ("auto", "none"):
        raise SettingsError("--quantiles needs --control s1-contrast, heart-rate or s2-amplitude")
    scheme = None
    if control != "auto":
        scheme = FIXED if control == "none" else Scheme(Control(control), quantiles or 4)

    flags.check_writable(out)
    plot = plot or out.with_suffix(".html")
    flags.check_writable(plot)
    if plot.resolve() == out.resolve():
        raise SettingsError(f"the model and the plot would both be {out}; give the model the suffix .npz")

    settings = inputs.settings(denoiser, denoiser_model=denoiser_model)
    result = calibrating.calibrate(
        inputs.cohort(),
        settings,
        scheme,
        bootstraps=trials,
        seed=inputs.seed,
        command=f"beatfold calibrate {inputs.given}",
        progress=on_stderr,
    )
    result.model.write(out)
    try:
        plot.write_text(result.page(), encoding="utf-8")
    except OSError as error:
        raise SettingsError(f"wrote {out}, but cannot write {plot}: {error.strerror}") from None

    card = result.model.card
    print(
        f"{len(result.examples)} of {result.referenced} {card.data} recordings with a reference are accepted."
    )
    for split, bootstraps in result.results.items():
        print(f"\nMean absolute error over {trials} splits of 70/30 by {split}:\n")
        print(tables.switching_table(bootstraps))
    print(f"\n{card.summary} {card.limits}\n\nWrote {out} and {plot}")
