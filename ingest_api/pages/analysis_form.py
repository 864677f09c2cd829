"""A study's analysis settings as a form. A new choice or model setting appears in it by itself."""

import re
from dataclasses import replace
from enum import Enum
from typing import get_args

from sqlalchemy import Connection

from beatfold.analysis.core.settings import AnalysisSettings
from beatfold.models.file import MODEL_SETTINGS
from beatfold.store.db.paging import PageRequest
from beatfold.store.registry import models
from ingest_api.pages.filters import words
from ingest_api.pages.forms import FormField, Submission

_USUAL = ("species", "method", "qt_correction")
_LABELS = {"qt_correction": "QT correction", "amplitude_band_hz": "Band of the amplitudes (Hz)"}
_HINTS = {
    "species": "The default for new animals.",
    "method": "robust, unless you are reproducing one of the papers.",
    "qt_correction": "By default the formula that is usual for the species.",
    "amplitude_band_hz": "As 20-40. By default the method's own.",
    "classifier": "A model from beatfold train, which scores each recording.",
    "force_calibration": "One weight a line: its grams, then the sensor's reading under it.",
}
_SUMMARY_LENGTH = 60


def analysis_fields(connection: Connection, settings: AnalysisSettings) -> list[FormField]:
    stored = models.page(connection, PageRequest()).items
    values = settings.model_dump(mode="json")

    fields = []
    for name, info in AnalysisSettings.model_fields.items():
        value, label = values.get(name), _LABELS.get(name, words(name))
        field = FormField(
            name,
            label,
            required=False,
            hint=_HINTS.get(name, info.description or ""),
            rare=name not in _USUAL,
        )
        kinds = [
            kind
            for kind in (info.annotation, *get_args(info.annotation))
            if isinstance(kind, type) and issubclass(kind, Enum)
        ]

        if kinds:
            options = [member.value for member in kinds[0]]
            fields.append(
                replace(
                    field,
                    kind="select",
                    value=value or "",
                    options=options,
                    required=info.default is not None,
                )
            )
        elif name in MODEL_SETTINGS:
            labels = {
                model.id: f"{model.id[:8]}: {model.card.summary[:_SUMMARY_LENGTH]}"
                for model in stored
                if model.kind == MODEL_SETTINGS[name]
            }
            fields.append(replace(field, kind="select", value=value or "", options=[*labels], labels=labels))
        elif name == "amplitude_band_hz":
            fields.append(replace(field, value="-".join(map(repr, value or ()))))
        elif name == "force_calibration":
            lines = (f"{grams!r} {reading!r}" for grams, reading in value or ())
            fields.append(replace(field, kind="textarea", value="\n".join(lines)))
    return fields


def read_analysis_settings(
    sent: Submission, fields: list[FormField], settings: AnalysisSettings
) -> dict[str, object]:
    """`settings` with the form's values, still to be validated. A setting that the form lacks is kept."""
    values: dict[str, object] = {field.name: sent.text(field.name) or None for field in fields}
    if band := sent.text("amplitude_band_hz"):
        values["amplitude_band_hz"] = re.split(r"[-–,\s]+", band)
    if weights := sent.text("force_calibration"):
        values["force_calibration"] = [
            re.split(r"[,;\s]+", line.strip()) for line in weights.splitlines() if line.strip()
        ]
    return settings.model_dump(mode="json") | values
