"""A study's settings, its reanalysis, and closing and reopening it."""

from zoneinfo import ZoneInfo

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from sqlalchemy import Connection

from beatfold.store.registry import studies
from beatfold.store.registry.endings import Closing, Reopening
from beatfold.store.registry.studies import Study, StudyChange
from ingest_api.access import Admin, VisibleStudy
from ingest_api.dependencies import Transaction
from ingest_api.pages.analysis_form import analysis_fields, read_analysis_settings
from ingest_api.pages.filters import segment
from ingest_api.pages.forms import Form, FormField, Submitted, reason_field
from ingest_api.pages.rendering import render
from ingest_api.routes.reanalysis import get_reanalysis, start_reanalysis
from ingest_api.routes.studies import close_study, reopen_study, update_study

router = APIRouter(prefix="/studies/{study_id}/settings")


@router.get("")
def show_settings(request: Request, _: Admin, study: VisibleStudy, connection: Transaction) -> Response:
    return render(
        request,
        "study_settings.html",
        study=study,
        zone=ZoneInfo(study.time_zone),
        general=_general_form(study),
        analysis=_analysis_form(connection, study),
        progress=get_reanalysis(study, connection),
        ending=_reopening_form(study) if study.closed_at else _closing_form(study),
    )


@router.post("/general")
def change_general(sent: Submitted, study: VisibleStudy, connection: Transaction) -> Response:
    form = _general_form(study)

    def change() -> str:
        wanted = StudyChange.model_validate({"title": ""} | sent.values(form))
        return _path(update_study(sent.caller, study, wanted, connection))

    return sent.apply(form, connection, change)


@router.post("/analysis")
def change_analysis(sent: Submitted, study: VisibleStudy, connection: Transaction) -> Response:
    form = _analysis_form(connection, study)

    def change() -> str:
        wanted = StudyChange.model_validate(
            {"settings": read_analysis_settings(sent, [*form.fields], study.settings)}
        )
        return _path(update_study(sent.caller, study, wanted, connection))

    return sent.apply(form, connection, change)


@router.post("/reanalysis")
def reanalyse(sent: Submitted, study: VisibleStudy, connection: Transaction) -> Response:
    start_reanalysis(sent.caller, study, connection)
    return RedirectResponse(_path(study), 303)


@router.post("/close")
def close(sent: Submitted, study: VisibleStudy, connection: Transaction) -> Response:
    form = _closing_form(study)

    def change() -> str:
        close_study(sent.caller, study, connection, Closing.model_validate(sent.values(form)))
        return f"/studies/{segment(study.id)}"

    return sent.apply(form, connection, change)


@router.post("/reopen")
def reopen(sent: Submitted, study: VisibleStudy, connection: Transaction) -> Response:
    form = _reopening_form(study)

    def change() -> str:
        reopen_study(sent.caller, study, Reopening.model_validate(sent.values(form)), connection)
        return f"/studies/{segment(study.id)}"

    return sent.apply(form, connection, change)


def _path(study: Study) -> str:
    return f"/studies/{segment(study.id)}/settings"


def _general_form(study: Study) -> Form:
    zones = sorted(studies.time_zones())
    hint = "Days, and times in the pages, follow it. No recording's instant changes with it."
    fields = [
        FormField("title", "Title", value=study.title, required=False),
        FormField("time_zone", "Time zone", "select", study.time_zone, options=zones, hint=hint),
        FormField("lights_on", "Lights on", "time", f"{study.lights_on:%H:%M}"),
        FormField("lights_off", "Lights off", "time", f"{study.lights_off:%H:%M}"),
    ]
    return Form("The study", f"{_path(study)}/general", "Save the study", fields)


def _analysis_form(connection: Connection, study: Study) -> Form:
    note = "New settings hold for recordings to come. A reanalysis applies them to the earlier ones."
    fields = analysis_fields(connection, study.settings)
    return Form(
        "Analysis",
        f"{_path(study)}/analysis",
        "Save the analysis",
        fields,
        note,
        rare_title="Denoising, models and sensors",
    )


def _closing_form(study: Study) -> Form:
    note = (
        "Closing freezes its data. Its animals leave the herd and raise no more alerts, and its implants "
        "become free. What gateways still send is kept, and joins the study if it is reopened."
    )
    fields = [FormField("note", "Note", "textarea", required=False)]
    return Form("Close the study", f"{_path(study)}/close", "Close the study", fields, note)


def _reopening_form(study: Study) -> Form:
    note = "Its data can then change again, and what gateways sent while it was closed joins its animals."
    return Form("Reopen the study", f"{_path(study)}/reopen", "Reopen the study", [reason_field()], note)
