"""The page that `analyze --report` writes: one file that loads nothing and runs only its own scripts."""

import base64
import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from beatfold import __version__
from beatfold.analysis.core.result import Analysis
from beatfold.analysis.explanation import Explanation
from beatfold.plots import theme
from beatfold.plots.figures import figures
from beatfold.plots.findings import shown_findings
from beatfold.plots.readings import ShownMarker, headline, origin_of_beats, readings
from beatfold.plots.theme import Figure

# Each costs about a megabyte. Later ones have only their row in the table at the top.
MAX_DRAWN = 12


@dataclass(frozen=True)
class _Section:
    title: str
    analysis: Analysis
    facts: list[str]
    readings: dict[str, ShownMarker]
    figures: list[Figure] | None


def page(explanations: Explanation | Iterable[Explanation | tuple[str, Explanation]], title: str) -> str:
    """One section for each explanation, which may come with a title of its own. They are read one by one."""
    items = [explanations] if isinstance(explanations, Explanation) else explanations
    sections = []
    for index, item in enumerate(items):
        heading, explanation = item if isinstance(item, tuple) else (f"Part {index + 1}", item)
        sections.append(_section(heading, explanation, is_drawn=index < MAX_DRAWN))

    return _standalone(
        "report.html",
        title,
        sections=sections,
        headline=headline,
        shown_findings=shown_findings,
        max_drawn=MAX_DRAWN,
    )


def figure_page(title: str, note: str, figures: Sequence[Figure]) -> str:
    """A page of the same kind, with only these figures."""
    return _standalone("figures.html", title, note=note, figures=figures)


def _standalone(template: str, title: str, **content: object) -> str:
    return _environment().get_template(template).render(**standalone_parts(title), **content)


def standalone_parts(title: str) -> dict[str, object]:
    """What `standalone.html` needs to hold its own style and scripts."""
    style = (theme.STATIC / "theme.css").read_text("utf-8") + (theme.STATIC / "page.css").read_text("utf-8")
    scripts = [path.read_text("utf-8") for path in (theme.plotly_script(), theme.STATIC / "figures.js")]
    policy = (
        f"default-src 'none'; script-src {' '.join(map(_source, scripts))}; style-src {_source(style)}; "
        "img-src data: blob:; base-uri 'none'; form-action 'none'"
    )
    return {
        "title": title,
        "version": __version__,
        "policy": policy,
        "plotly_head": theme.plotly_head(),
        "style": Markup(style),
        "scripts": [Markup(script) for script in scripts],
    }


def _section(title: str, explanation: Explanation, *, is_drawn: bool) -> _Section:
    analysis, recording = explanation.analysis, explanation.recording
    facts = [origin_of_beats(analysis), f"{analysis.settings.method} method", analysis.settings.species.value]
    if recording.recorded_at:
        facts.insert(
            0, f"{recording.recorded_at:%Y-%m-%d %H:%M:%S} UTC" + " (uncertain)" * recording.time_uncertain
        )
    if recording.simulated:
        facts.append("simulated")

    if not is_drawn:
        only = {reading.name: reading for reading in headline(readings(analysis.markers))}
        return _Section(title, analysis.model_copy(update={"beats_s": ()}), facts, only, None)
    return _Section(title, analysis, facts, readings(analysis.markers), figures(explanation))


def _source(text: str) -> str:
    """How a content security policy names an inline script or style."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


@cache
def _environment() -> Environment:
    loader = PackageLoader("beatfold.plots")
    return Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
