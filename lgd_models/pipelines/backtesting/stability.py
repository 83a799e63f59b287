"""Reads the books that close a quarter and the one before it, and tests their stability."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from lgd_models.backtest.grades import Grades
from lgd_models.backtest.quarters import Quarter, closing_date
from lgd_models.backtest.results import Result
from lgd_models.backtest.shifts import bucket_shifts, driver_shifts, shares
from lgd_models.config.due_dates import DueDates
from lgd_models.development.evidence import Evidence
from lgd_models.pipelines.defaults.past_nights import MAX_EXPOSURES
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.runs.stored_run import StoredRun
from lgd_models.scoring.drivers import derive
from lgd_models.scoring.macro import is_macro
from lgd_models.scoring.waterfall import model_inputs
from lgd_models.warehouse import runs
from lgd_models.warehouse.past_scores import book_counts

_SEGMENTS = ["model_version", "exposure_class", "collateral_type"]


@dataclass(frozen=True)
class Books:
    site: Installation
    now: StoredRun | None
    last_quarter: StoredRun | None

    @classmethod
    def of(cls, site: Installation, quarter: Quarter) -> "Books":
        with site.warehouse.read() as connection:
            published = runs.published_dates(connection)
        due = DueDates(site.home.settings.schedule)
        days = [_book_date(each, published, due) for each in (quarter, quarter.plus(-1))]
        return cls(site, *(StoredRun.published(site, day) if day else None for day in days))

    @property
    def labels(self) -> set[str]:
        return {version.label for run in (self.now, self.last_quarter) if run for version in run.versions}

    def stability(
        self, grades: Grades, development: pd.DataFrame, evidence: dict[str, Evidence]
    ) -> tuple[list[Result], list[dict[str, Any]]]:
        """The PSI tests, and the shares of fallback, override and floored exposures."""
        settings = self.site.home.settings.backtest
        book, last_book = (self._counts(run, grades) for run in (self.now, self.last_quarter))
        results = bucket_shifts(book, development, last_book, settings)
        now, before = _drivers(self.now), _drivers(self.last_quarter if self.now else None)
        for name, exposures in now.items():
            learned = [
                each.drivers.reindex(columns=_SEGMENTS).assign(model_version=label, value=each.drivers[name])
                for label, each in evidence.items()
                if name in each.drivers
            ]
            none = exposures.iloc[:0]
            results += driver_shifts(
                name, exposures, _joined(learned) if learned else none, before.get(name, none), settings
            )
        return results, shares(book, last_book)

    def _counts(self, run: StoredRun | None, grades: Grades) -> pd.DataFrame:
        with self.site.warehouse.read() as connection:
            counts = book_counts(connection, run.as_of if run else date.min, grades.edges)
        return counts.assign(bucket=grades.numbered(counts["bucket"].to_numpy()))


def _book_date(quarter: Quarter, published: list[date], due: DueDates) -> date | None:
    """A book from after the next quarter's end says nothing of this one."""
    day = closing_date(quarter, published, due)
    return day if day and day < due.month_end(quarter.plus(1).last_day) else None


def _drivers(run: StoredRun | None) -> dict[str, pd.DataFrame]:
    """For each driver, its `value` on the exposures whose model read it. A macro driver has no spread."""
    found: dict[str, list[pd.DataFrame]] = {}
    for shard in run.shards if run else ():
        assert run is not None
        whole, step = run.book(shard), -(-(run.row.exposures or 1) // MAX_EXPOSURES)
        modelled = run.scores(shard, ["method"])["method"].to_pandas().isin(["model", "override"]).to_numpy()
        for position, version in enumerate(run.versions):
            rows = np.flatnonzero(modelled & (whole.standing["version"].to_numpy() == position))[::step]
            if len(rows):
                book = whole.take(rows)
                drivers = derive(book, version.policy).assign(model_version=version.label)
                inputs = model_inputs(book, drivers, version.predictor)
                for name in inputs.columns:
                    if not is_macro(name):
                        found.setdefault(name, []).append(drivers[_SEGMENTS].assign(value=inputs[name]))
    return {name: _joined(parts) for name, parts in found.items()}


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([part.astype(dict.fromkeys(_SEGMENTS, "str")) for part in parts], ignore_index=True)
