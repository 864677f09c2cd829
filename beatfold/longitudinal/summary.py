"""A study in tables 3, 4 and 5 of Areiza-Laverde et al. (2021), and its groups compared."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

from pydantic import BaseModel, Field

from beatfold.analysis.core.markers.quality import EcgQualityMarkers, QualityMarkers
from beatfold.analysis.core.result import Stage
from beatfold.errors import SettingsError
from beatfold.longitudinal.calendar import DAY
from beatfold.longitudinal.daily import ANGLES, NUMERIC_MARKERS
from beatfold.longitudinal.groups import Spread, holm, welch_test
from beatfold.longitudinal.series import Recipe, Series

_QUALITY = QualityMarkers.model_fields | EcgQualityMarkers.model_fields

TABLE_4 = ("heart_rate_bpm", "cycle_ms", "systole_ms", "diastole_ms", "s1_duration_ms", "s2_duration_ms")
TABLE_5 = (
    "tp_ecg_snr_db",
    "qrs_ecg_snr_db",
    *(name for name in QualityMarkers.model_fields if "_snr" in name),
)
COMPARED = tuple(name for name in NUMERIC_MARKERS if name not in (*_QUALITY, *ANGLES))

# The reference group, unless another is asked for.
CONTROL_GROUP = "control"


@dataclass(frozen=True)
class Cell:
    """One animal's recordings of one series with one verdict. Only accepted ones have `markers`."""

    animal: str
    series: Series
    stage: Stage | None
    count: int
    first_at: datetime
    last_at: datetime
    markers: Mapping[str, Spread]


class Share(BaseModel):
    count: int
    pct: float | None = Field(description="Of the analysed recordings. Null when there are none.")


class Yield(BaseModel):
    """The paper's table 3. It counts the recordings of every recipe."""

    days: int = Field(description="From the first recording to the last, rounded up.")
    recordings: int
    stage_1: Share = Field(description="Removed for their signal, beats or coherent cycles.")
    stage_2: Share = Field(description="Removed for their heart sounds.")
    stage_3: Share = Field(description="Removed as outliers.")
    review: Share = Field(description="Removed by a person.")
    accepted: Share


class Tables(BaseModel):
    """Means and standard deviations are over accepted recordings. A marker with no value is left out."""

    quality: Yield
    durations: dict[str, Spread] = Field(description="The paper's table 4, by marker.")
    snr: dict[str, Spread] = Field(description="The paper's table 5, by marker.")


class AnimalSummary(Tables):
    animal: str
    group: str | None
    series: list[str] = Field(description="Those behind its means: more than one if its implant changed.")
    means: dict[str, float] = Field(description="Its one value of each marker in the comparisons.")


class Comparison(BaseModel):
    """One marker in two groups, by Welch's t-test. The test is null with fewer than two animals in either."""

    marker: str
    group: str
    reference: str
    in_group: Spread = Field(description="Over the means of its animals.")
    in_reference: Spread
    difference: float
    interval_95: tuple[float, float] | None = None
    p_value: float | None = None
    p_holm: float | None = Field(None, description="Adjusted for all the comparisons in the summary.")


class Summary(BaseModel):
    recipe: str | None = Field(description="The method, version, settings and unit behind every mean.")
    amplitude_unit: str | None = Field(None, exclude=True)  # the recipe's, for the pages
    left_out: dict[str, int] = Field(description="Accepted recordings of each other recipe.")
    animals: list[AnimalSummary]
    all: Tables = Field(description="Over all recordings, as in the paper. Its days are the animals' sum.")
    comparisons: list[Comparison]


def summarise(
    groups: Mapping[str, str | None],
    cells: Iterable[Cell],
    *,
    recipe: str | None = None,
    reference: str | None = None,
) -> Summary:
    """`groups` names each animal's. The default `recipe` is the one with most accepted recordings."""
    by_animal: dict[str, list[Cell]] = {animal: [] for animal in groups}
    recipes: Counter[Recipe] = Counter()
    for cell in sorted(cells, key=lambda cell: (cell.series.name, cell.animal)):
        by_animal[cell.animal].append(cell)
        if cell.stage is None:
            recipes[cell.series.recipe] += cell.count

    named = {each.name: each for each in recipes}
    if recipe is not None and recipe not in named:
        raise SettingsError(f"no accepted recording has the recipe {recipe!r}; there are {sorted(named)}")
    chosen = named[recipe] if recipe else max(recipes, key=recipes.__getitem__, default=None)

    animals = [_animal(name, groups[name], own, chosen) for name, own in by_animal.items()]
    everything = [cell for own in by_animal.values() for cell in own]
    return Summary(
        recipe=chosen.name if chosen else None,
        amplitude_unit=chosen.amplitude_unit if chosen else None,
        left_out={other.name: count for other, count in recipes.items() if other != chosen},
        animals=animals,
        all=_tables(everything, _pool(everything, chosen), sum(animal.quality.days for animal in animals)),
        comparisons=_compare(animals, reference),
    )


def _animal(name: str, group: str | None, cells: Sequence[Cell], recipe: Recipe | None) -> AnimalSummary:
    days = 0
    if cells:
        span = max(cell.last_at for cell in cells) - min(cell.first_at for cell in cells)
        days = max(1, math.ceil(span / DAY))

    markers = _pool(cells, recipe)
    return AnimalSummary(
        **dict(_tables(cells, markers, days)),
        animal=name,
        group=group,
        series=[cell.series.name for cell in cells if cell.stage is None and cell.series.recipe == recipe],
        means={marker: markers[marker].mean for marker in COMPARED if marker in markers},
    )


def _pool(cells: Iterable[Cell], recipe: Recipe | None) -> dict[str, Spread]:
    parts = defaultdict(list)
    for cell in cells:
        if cell.series.recipe == recipe:
            for marker, spread in cell.markers.items():
                parts[marker].append(spread)
    return {marker: Spread.pooled(spreads) for marker, spreads in parts.items()}


def _tables(cells: Sequence[Cell], markers: Mapping[str, Spread], days: int) -> Tables:
    total = sum(cell.count for cell in cells)

    def share(*stages: Stage | None) -> Share:
        count = sum(cell.count for cell in cells if cell.stage in stages)
        return Share(count=count, pct=round(100 * count / total, 1) if total else None)

    quality = Yield(
        days=days,
        recordings=total,
        stage_1=share(Stage.SIGNAL, Stage.BEATS, Stage.CYCLES),
        stage_2=share(Stage.SOUNDS),
        stage_3=share(Stage.HISTORY),
        review=share(Stage.REVIEW),
        accepted=share(None),
    )
    return Tables(
        quality=quality,
        durations={marker: markers[marker] for marker in TABLE_4 if marker in markers},
        snr={marker: markers[marker] for marker in TABLE_5 if marker in markers},
    )


def _compare(animals: Sequence[AnimalSummary], reference: str | None) -> list[Comparison]:
    groups = sorted({animal.group for animal in animals if animal.group is not None})
    if reference is not None and reference not in groups:
        raise SettingsError(f"the study has no group {reference!r}; it has {groups}")

    # A group with nothing measured yet would keep all the others from being compared.
    groups = sorted({animal.group for animal in animals if animal.group is not None and animal.means})
    if not groups:
        return []
    reference = reference or next((name for name in groups if name.casefold() == CONTROL_GROUP), groups[0])

    means = defaultdict(list)
    for animal in animals:
        for marker, mean in animal.means.items():
            means[animal.group, marker].append(mean)

    comparisons = [
        _comparison(
            marker, group, reference, Spread.of(means[group, marker]), Spread.of(means[reference, marker])
        )
        for group in groups
        for marker in COMPARED
        if group != reference and means[group, marker] and means[reference, marker]
    ]

    tested = [(each, each.p_value) for each in comparisons if each.p_value is not None]
    for (each, _), adjusted in zip(tested, holm([p_value for _, p_value in tested]), strict=True):
        each.p_holm = adjusted
    return comparisons


def _comparison(
    marker: str, group: str, reference: str, in_group: Spread, in_reference: Spread
) -> Comparison:
    test = welch_test(in_group, in_reference)
    return Comparison(
        marker=marker,
        group=group,
        reference=reference,
        in_group=in_group,
        in_reference=in_reference,
        difference=in_group.mean - in_reference.mean,
        interval_95=(test.low, test.high) if test else None,
        p_value=test.p_value if test else None,
    )
