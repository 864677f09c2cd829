"""`beatfold analyze`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from beatfold.errors import SettingsError
from beatfold_cli import reading_flags as flags
from beatfold_cli.commands import ANALYSE

_HOW = "How to analyse"


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=ANALYSE)(analyze)


def _how(metavar: str, help: str) -> object:
    return typer.Option(metavar=metavar, help=help, rich_help_panel=_HOW)


def analyze(
    files: flags.Files,
    as_json: Annotated[bool, typer.Option("--json", help="Print a line of JSON for each result.")] = False,
    csv: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write the markers; - is stdout.")
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Write a page with plots.")] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Processes.", show_default="all cores")
    ] = None,
    method: Annotated[str, _how("NAME", "robust, paper or paper-2025.")] = "robust",
    species: Annotated[str, _how("NAME", "pig, dog, sheep, human, rabbit, rat or mouse.")] = "pig",
    denoiser: Annotated[str, _how("NAME", "none, pca, cca, efica, cpd or cnn.")] = "none",
    amplitude_band: Annotated[str | None, _how("LOW-HIGH", "The band of the amplitudes, in Hz.")] = None,
    reference: Annotated[str | None, _how("CHANNEL", "Leave this channel out, and compare with it.")] = None,
    denoiser_model: Annotated[Path | None, _how("FILE", "From `beatfold train denoiser`.")] = None,
    classifier: Annotated[Path | None, _how("FILE", "From `beatfold train classifier`.")] = None,
    calibration: Annotated[Path | None, _how("FILE", "From `beatfold calibrate`.")] = None,
    strain_detector: Annotated[str, _how("NAME", "network or thresholds.")] = "network",
    strain_model: Annotated[Path | None, _how("FILE", "From `beatfold train strain`.")] = None,
    force_calibration: Annotated[str | None, _how("GRAMS=READING,...", "As 0=0.02,50=0.61,100=1.19.")] = None,
    qt_correction: Annotated[
        str | None,
        _how("NAME", "fridericia, bazett, van-de-water, kmecova or mitchell."),
    ] = None,
    rate: flags.Rate = None,
    channels: flags.Channels = None,
    timezone: flags.Timezone = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
) -> None:
    """Find the beats and markers in recordings. One longer than a minute is analysed in 30-s windows."""
    options = flags.read_options(rate, channels, timezone, date_order, decimal, encoding, sheet)

    from beatfold.analysis.core.settings import AnalysisSettings
    from beatfold.analysis.named_models import check_models
    from beatfold.models.file import ModelKind, read_model
    from beatfold_cli.analysing.pool import usable_cores
    from beatfold_cli.analysing.run import Outputs, run
    from beatfold_cli.analysing.windows import WindowAnalyser

    settings = AnalysisSettings.of(
        method=method,
        species=species,
        denoiser=denoiser,
        amplitude_band_hz=amplitude_band and band_hz(amplitude_band),
        denoiser_model=denoiser_model and read_model(denoiser_model, ModelKind.DENOISER),
        classifier=classifier and read_model(classifier, ModelKind.CLASSIFIER),
        calibration=calibration and read_model(calibration, ModelKind.CALIBRATION),
        strain_detector=strain_detector,
        strain_model=strain_model and read_model(strain_model, ModelKind.STRAIN),
        force_calibration=force_calibration and _weights(force_calibration),
        qt_correction=qt_correction,
    )
    check_models(settings)

    analyser = WindowAnalyser(settings, reference, explains=report is not None)
    run(files, options, analyser, Outputs(as_json, csv, report), jobs or usable_cores())


def band_hz(text: str) -> tuple[float, float]:
    if not (edges := re.fullmatch(r"(\d+(?:\.\d+)?)-(\d+(?:\.\d+)?)", text)):
        raise SettingsError(f"--amplitude-band is {text!r}; expected two frequencies such as 20-40")
    return float(edges[1]), float(edges[2])


def _weights(text: str) -> list[tuple[float, float]]:
    pairs = (pair.partition("=") for pair in text.split(","))
    try:
        return [(float(grams), float(reading)) for grams, _, reading in pairs]
    except ValueError:
        raise SettingsError(
            f"--force-calibration is {text!r}; expected pairs such as 0=0.02,50=0.61"
        ) from None
