"""The overview picture (reconstruction.png) and the page (report.html) of one result."""

from typing import Any

import numpy as np

from pde_models.geometry.mesh_data import Indices
from resesop.results.constants import constants_table, value_range
from resesop.results.drawing.figures import Figures
from resesop.results.drawing.fit import MAX_MARKERS
from resesop.results.drawing.panels import Panels
from resesop.results.drawing.survey import SurveyFigures
from resesop.results.page import render
from resesop.results.result import Result
from resesop.results.settings import settings_in_use

# The kinds of readings that have figures of their own.
_FIGURES: dict[str | None, type[Figures | SurveyFigures]] = {"survey": SurveyFigures}
_MAX_LISTED_OUTLIERS = 20
# The columns that identify a reading in the table of outliers.
_IDENTIFYING_COLUMNS = (
    "experiment",
    "electrodes",
    "sensor",
    "quantity",
    "channel",
    "component",
    "time",
    "x",
    "y",
    "z",
)


class Report:
    def __init__(self, result: Result) -> None:
        self._result = result
        self._figures = _FIGURES.get(result.summary.get("observed"), Figures)(result)
        self._drawn: dict[str, bytes | None] = {}
        self._picture = b""

    def picture(self) -> bytes:
        self._picture = self._picture or self.overview_panels().png()
        return self._picture

    def overview_panels(self) -> Panels:
        return self._figures.overview()

    def draw(self) -> dict[str, bytes | None]:
        """Return the figures of the page. Only the first call takes time."""
        if not self._drawn:
            self._drawn = {"overview": self.picture()} | self._figures.others()
        return self._drawn

    def page(self) -> bytes:
        result = self._result
        outliers = np.flatnonzero(self._figures.readings.flagged("outlier"))
        return render(
            self._figures.template,
            summary=result.summary,
            mesh=result.mesh,
            fields=list(result.fields.values()),
            ranges={name: value_range(f.values[f.sought()]) for name, f in result.fields.items()},
            constants=_with_correlations(constants_table(result), result.summary),
            priors=_priors(result),
            settings=settings_in_use(result.case, result.summary.get("warnings") or ()),
            **self.draw(),
            subsample_size=MAX_MARKERS if len(result.readings["value"]) > MAX_MARKERS else None,
            outlier_count=len(outliers),
            outliers=self._outlier_table(outliers),
        )

    def _outlier_table(self, rows: Indices) -> list[dict[str, Any]]:
        readings = self._figures.readings
        columns = readings.columns
        worst = rows[np.argsort(-np.abs(readings.misfit[rows]))[:_MAX_LISTED_OUTLIERS]]
        listed = {key: columns[key] for key in _IDENTIFYING_COLUMNS if key in columns} | {
            "measured": columns["value"],
            "predicted": columns["prediction"],
            "misfit / σ" if readings.has_sigma else "misfit": readings.misfit,
        }
        return [{key: values[row] for key, values in listed.items()} for row in worst]


def _with_correlations(rows: list[dict[str, str]], summary: dict[str, Any]) -> list[dict[str, Any]]:
    correlations = summary.get("correlations") or {}
    return [
        row
        | {
            f"correlation with {other}": its.get(row["constant"])
            for other, its in correlations.items()
            if len(correlations) > 1
        }
        for row in rows
    ]


def _priors(result: Result) -> list[dict[str, Any]]:
    return [
        {
            "unknown": f"ln {name}" if result.fields[name].logarithmic else name,
            "features resolved": round(each["features"], 1),
            "prior's deviation": each["prior_deviation"],
            "prior's length": each["prior_length"],
        }
        for name, each in result.summary.get("uncertainty", {}).get("fields", {}).items()
    ]
