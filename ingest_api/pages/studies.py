"""The studies, and one study in the 2021 paper's tables."""

from zoneinfo import ZoneInfo

from fastapi import APIRouter, Request, Response

from beatfold.analysis.core.species import Species
from beatfold.longitudinal.calendar import DAY, day_start
from beatfold.longitudinal.summary import TABLE_4, TABLE_5
from beatfold.plots.groups import group_figure
from beatfold.store.db.fields import Note
from beatfold.store.db.paging import PageRequest
from beatfold.store.registry import animals, studies
from beatfold.store.registry.studies import NewStudy
from beatfold.store.views import summaries
from ingest_api.access import Admin, Reader, VisibleStudy
from ingest_api.dependencies import Paging, Transaction
from ingest_api.pages.filters import segment
from ingest_api.pages.forms import Form, FormField, Submitted, show
from ingest_api.pages.period import DayInQuery
from ingest_api.pages.rendering import render
from ingest_api.routes.studies import create_study

router = APIRouter()


@router.get("/studies")
def show_studies(request: Request, caller: Reader, paging: Paging, connection: Transaction) -> Response:
    page = studies.page(connection, paging, within=caller.studies)
    return render(request, "studies.html", page=page, animal_counts=animals.count_by_study(connection))


@router.get("/studies/{study_id}")
def show_study(
    request: Request,
    study: VisibleStudy,
    connection: Transaction,
    first: DayInQuery = None,
    last: DayInQuery = None,
    reference: Note = "",
    recipe: Note = "",
) -> Response:
    zone = ZoneInfo(study.time_zone)
    summary = summaries.of_study(
        connection,
        study.id,
        start=day_start(first, zone) if first else None,
        end=day_start(last + DAY, zone) if last else None,
        recipe=recipe or None,
        reference=reference or None,
    )
    unit = summary.amplitude_unit
    return render(
        request,
        "study.html",
        study=study,
        animal_counts=animals.count_by_study(connection).get(study.id),
        summary=summary,
        zone=zone,
        departed=animals.page(connection, PageRequest(), study=study.id, left=True).items,
        groups=sorted({animal.group for animal in summary.animals if animal.group}),
        durations=[name for name in TABLE_4 if name in summary.all.durations],
        ratios=[name for name in TABLE_5 if name in summary.all.snr],
        amplitude_unit=unit,
        dots=group_figure(summary.animals, unit),
        first=first,
        last=last,
        reference=summary.comparisons[0].reference if summary.comparisons else reference,
        recipe=recipe,
    )


@router.get("/add/study")
def show_new_study(request: Request, _: Admin) -> Response:
    return show(request, _form())


@router.post("/add/study")
def add_study(sent: Submitted, connection: Transaction) -> Response:
    form = _form()

    def add() -> str:
        values = sent.values(form)
        settings = {"species": values.pop("species")}
        study = create_study(
            sent.caller, NewStudy.model_validate(values | {"settings": settings}), connection, sent.warnings
        )
        return f"/studies/{segment(study.id)}"

    return sent.apply(form, connection, add)


def _form() -> Form:
    zones = sorted(studies.time_zones())
    fields = [
        FormField("id", "Name", hint="A short one, such as hf-2026. It cannot be changed."),
        FormField("title", "Title", required=False),
        FormField(
            "time_zone", "Time zone", "select", "UTC", options=zones, hint="Daily values follow its days."
        ),
        FormField("species", "Species", "select", options=[*Species], hint="The default for its animals."),
    ]
    return Form("Add a study", "/add/study", "Add the study", fields)
