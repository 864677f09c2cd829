"""Open long-term heart monitoring for animals with implants.

>>> import beatfold
>>> result = beatfold.analyze(beatfold.read("pig.edf"))  # doctest: +SKIP
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from beatfold.analysis.core.result import Analysis, Reason, Rejection
    from beatfold.analysis.core.settings import AnalysisSettings
    from beatfold.analysis.pipeline import analyze
    from beatfold.errors import BeatfoldError
    from beatfold.formats.reading import read
    from beatfold.models.file import read_model
    from beatfold.recording import Channel, ChannelKind, Recording

__version__ = "0.2.0"

__all__ = [
    "Analysis",
    "AnalysisSettings",
    "BeatfoldError",
    "Channel",
    "ChannelKind",
    "Reason",
    "Recording",
    "Rejection",
    "analyze",
    "read",
    "read_model",
]

# Names load on first use, so that the gateway and `beatfold --help` never pay for SciPy.
_HOMES = {
    "Analysis": "analysis.core.result",
    "AnalysisSettings": "analysis.core.settings",
    "BeatfoldError": "errors",
    "Channel": "recording",
    "ChannelKind": "recording",
    "Reason": "analysis.core.result",
    "Recording": "recording",
    "Rejection": "analysis.core.result",
    "analyze": "analysis.pipeline",
    "read": "formats.reading",
    "read_model": "models.file",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'beatfold' has no attribute {name!r}")
    return getattr(import_module(f"beatfold.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
