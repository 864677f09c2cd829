"""A study's responses to an event, and its tables and report to download."""

from fastapi import APIRouter, Request, Response

from beatfold.analysis.core.markers import MARKERS
from beatfold.longitudinal.responses.qt_correction import INDIVIDUAL_QTC
from beatfold.store.db.fields import Name
from beatfold.store.registry import animals, events
from beatfold.store.views import responses
from ingest_api.access import VisibleStudy
from ingest_api.dependencies import Transaction
from ingest_api.exports.study_report import figure_of
from ingest_api.pages.rendering import render
from ingest_api.routes import study_results
from ingest_api.routes.study_results import Designed, Selected

router = APIRouter(prefix="/studies/{study_id}")

_QT_MARKERS = ("qt_ms", "qtc_ms", INDIVIDUAL_QTC)

# A browser has a cookie and no token, so it downloads from here what a program gets from `/v1`.
router.add_api_route("/markers", study_results.list_study_markers, response_model=None)
router.add_api_route("/daily", study_results.list_study_days, response_model=None)
router.add_api_route("/responses", study_results.get_study_responses, response_model=None)
router.add_api_route("/report", study_results.get_study_report, response_model=None)


@router.get("/results")
def show_results(
    request: Request,
    study: VisibleStudy,
    selection: Selected,
    design: Designed,
    connection: Transaction,
    marker: Name = "heart_rate_bpm",
) -> Response:
    found = responses.of_marker(connection, study, marker, selection, design)
    counts = animals.count_by_study(connection).get(study.id)
    titles = {name: MARKERS[name].title for name in responses.RESPONDING if name in MARKERS}

    return render(
        request,
        "study_results.html",
        study=study,
        selection=selection,
        design=design,
        found=found,
        plot=figure_of(found),
        kinds={kind: kind for kind in events.kinds(connection, study.id)},
        is_simulated=bool(counts and counts.simulated),
        titles=titles | {INDIVIDUAL_QTC: "Individual QTc"},
        qt=responses.individual_qt(connection, study, selection, design) if marker in _QT_MARKERS else None,
    )
