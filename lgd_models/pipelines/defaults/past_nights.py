"""The drivers that defaulted exposures had on past nights, derived by the night's own code."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from lgd_models.estimators.columns import Kind
from lgd_models.estimators.model import Inputs, Model
from lgd_models.estimators.tree import Leaf, Tree
from lgd_models.pipelines.defaults.driver_columns import as_kinds, kind_of
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.runs.stored_run import StoredRun
from lgd_models.scoring.book import Book
from lgd_models.scoring.drivers import derive
from lgd_models.scoring.macro import is_macro
from lgd_models.scoring.needs import from_the_feed
from lgd_models.scoring.policy import Policy
from lgd_models.scoring.regulation.floors import is_foundation
from lgd_models.scoring.scope import covering
from lgd_models.values import Floats, Ints, Mask, name_key
from lgd_models.warehouse import runs
from lgd_models.workout.calendar import Dates, add_months, as_days

log = logging.getLogger(__name__)

MONTHS_BEFORE = 12
MAX_EXPOSURES = 200_000
"""Drivers are compared on an even sample of this size, which moves a PSI by about 0.0001."""


@dataclass(frozen=True)
class Sightings:
    """Workouts, by position, each as it was seen on a day. `balance` is in the default's currency."""

    workout: Ints
    day: Dates
    drivers: pd.DataFrame
    balance: Floats
    lacking: Mapping[str, Mask] = field(default_factory=dict)
    """The rows whose source did not have a driver at all, which is not the same as an empty value."""

    def lacks(self, name: str) -> Mask:
        return self.lacking.get(name, np.full(len(self.workout), name not in self.drivers))

    @classmethod
    def joined(cls, parts: Sequence["Sightings"]) -> "Sightings":
        nothing = cls(np.array([], dtype=np.intp), as_days([]), pd.DataFrame(), np.array([]))
        parts = [part for part in parts if len(part.workout)] or [nothing]
        drivers = pd.concat([part.drivers for part in parts], ignore_index=True)
        return cls(
            np.concatenate([part.workout for part in parts]),
            np.concatenate([part.day for part in parts]),
            drivers,
            np.concatenate([part.balance for part in parts]),
            {name: np.concatenate([part.lacks(name) for part in parts]) for name in drivers.columns},
        )


@dataclass(frozen=True)
class _Candidate:
    """Stands for the version in training, so that its policy decides which collateral is recognised."""

    policy: Policy
    label: str = "the model in training"
    predictor: Model = field(default_factory=lambda: Model(Tree(Leaf(value=0.0)), Inputs({})))


class PastNights:
    def __init__(self, site: Installation, policy: Policy, until: date) -> None:
        self._site, self._candidate = site, _Candidate(policy.model_copy(update={"scope": {}}))
        with site.warehouse.read() as connection:
            self._dates = [day for day in runs.published_dates(connection) if day <= until]

    @property
    def last_date(self) -> date | None:
        return self._dates[-1] if self._dates else None

    @cached_property
    def names(self) -> list[str]:
        """The columns of the exposures on the last night."""
        return list(self._run(self._dates[-1]).extracts["exposures"].columns) if self._dates else []

    def kind(self, name: str) -> Kind:
        with self._run(self._dates[-1]).archives("exposures") as archives:
            return kind_of(name, archives["exposures"])

    def before_default(self, workouts: pd.DataFrame, kinds: Mapping[str, Kind]) -> Sightings:
        """Each exposure on the first night of the year before its default on which it was performing.

        Only each month's first and last night are tried, which bounds the reading at 24 books a year.
        """
        start = as_days(workouts["default_date"])
        earliest, waiting, parts = add_months(start, -MONTHS_BEFORE), np.ones(len(start), dtype=bool), []
        for day in sorted({*self._each(months=1, last=False), *self._each(months=1, last=True)}):
            due = waiting & (earliest <= np.datetime64(day)) & (np.datetime64(day) < start)
            if due.any():
                parts.append(self._seen(day, workouts[due], kinds, defaulted=False))
                waiting &= ~workouts.index.isin(parts[-1].workout)
        return Sightings.joined(parts)

    def in_default(self, workouts: pd.DataFrame, kinds: Mapping[str, Kind]) -> Sightings:
        """Each exposure on the first night of each quarter, for as long as it was in default."""
        start, end, parts = as_days(workouts["default_date"]), as_days(workouts["resolution_date"]), []
        for day in self._each(months=3, last=False):
            due = (start <= np.datetime64(day)) & (np.datetime64(day) < end)
            if due.any():
                parts.append(self._seen(day, workouts[due], kinds, defaulted=True))
        return Sightings.joined(parts)

    def modelled(
        self, day: date, kinds: Mapping[str, Kind], policy: Policy, *, defaulted: bool
    ) -> pd.DataFrame:
        """The drivers of an even sample of the exposures that a version with this policy would model."""
        log.info("Reading the drivers of %s.", day)
        run, parts = self._run(day), []
        had = {name: kind for name, kind in kinds.items() if _had(run, name)}
        scope: dict[str, Kind] = {name: "category" for name in policy.scope if _had(run, name)}
        step = -(-(run.row.exposures or 1) // MAX_EXPOSURES)
        for book in self._books(run, scope | had):
            book = book.take(np.flatnonzero(book.standing["usable"])[::step])
            drivers = derive(book, policy)
            foundation = is_foundation(drivers["exposure_class"], book.regime_columns["treatment"], policy)
            wanted = (covering(drivers, [policy]) == 0) & ~foundation & (drivers["defaulted"] == defaulted)
            parts.append(_values(book, drivers, had, np.flatnonzero(wanted)))
        return pd.concat(parts, ignore_index=True)

    def _books(self, run: StoredRun, kinds: Mapping[str, Kind]) -> Iterator[Book]:
        return run.books_for(
            [self._candidate], {n: "number" if k == "number" else "code" for n, k in kinds.items()}
        )

    def _each(self, months: int, last: bool) -> list[date]:
        days = self._dates if last else self._dates[::-1]
        return sorted({(day.year, (day.month - 1) // months): day for day in days}.values())

    def _run(self, day: date) -> StoredRun:
        return StoredRun.published(self._site, day)

    def _seen(
        self, day: date, workouts: pd.DataFrame, kinds: Mapping[str, Kind], defaulted: bool
    ) -> Sightings:
        log.info("Reading the drivers of %s.", day)
        run, parts = self._run(day), []
        had = {name: kind for name, kind in kinds.items() if _had(run, name)}
        wanted = workouts[["exposure_id", "currency"]].reset_index(names="workout")
        for book in self._books(run, had):
            among = book.exposures["exposure_id"].isin(wanted["exposure_id"]) & book.standing["usable"]
            book = book.take(np.flatnonzero(among))
            drivers = derive(book, self._candidate.policy)
            found = drivers[["exposure_id"]][drivers["defaulted"] == defaulted].reset_index(names="row")
            pairs = found.merge(wanted, on="exposure_id")
            rows = pairs["row"].to_numpy()
            frame = _values(book, drivers, had, rows)
            rate = pairs["currency"].map(run.validated.rates).to_numpy(dtype=np.float64)
            days = np.full(len(rows), np.datetime64(day))
            parts.append(
                Sightings(pairs["workout"].to_numpy(), days, frame, drivers["ead"].to_numpy()[rows] / rate)
            )
        return Sightings.joined(parts)


def _values(book: Book, drivers: pd.DataFrame, kinds: Mapping[str, Kind], rows: Ints) -> pd.DataFrame:
    values = {
        name: (book.numbers if kind == "number" and name in book.numbers else drivers)[name]
        for name, kind in kinds.items()
    }
    return as_kinds(pd.DataFrame(values, drivers.index).take(rows).reset_index(drop=True), kinds)


def _had(run: StoredRun, name: str) -> bool:
    """Whether a night knew the driver. Macro drivers come from today's feed, which has the whole history."""
    column = "provision" if name == "provision_ratio" else name
    given = {name_key(each) for each in (*run.extracts["exposures"].columns, "seniority", "currency")}
    return not is_macro(name) and (not from_the_feed(column) or name_key(column) in given)
