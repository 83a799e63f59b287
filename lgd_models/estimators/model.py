"""A formula with what it knows of its drivers: the one kind of object that scores."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import StrictBool, model_validator

from lgd_models.config.documents import Section
from lgd_models.errors import UsageError
from lgd_models.estimators.box_cox import BoxCox
from lgd_models.estimators.columns import POOLED, Cases, Column, Kind, number_text
from lgd_models.estimators.formula import Category, Formula, Number
from lgd_models.values import Floats, Mask, category_key

FORMAT = "lgd-model/1"
MAX_COMBINATIONS = 256
LARGEST_NUMBER = 1e50
"""No real driver is this large, and products of such numbers do not yet overflow."""


class Driver(Section):
    """What training saw of a driver, and how its values are prepared."""

    kind: Kind
    seen_empty: StrictBool = False
    fill: Number | Category
    limits: tuple[Number, Number] | None = None
    box_cox: BoxCox | None = None
    pooled: list[Category] = []

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if self.kind == "number" and (self.pooled or isinstance(self.fill, str)):
            raise ValueError('a number has no "pooled", and its "fill" is a number.')
        if self.kind == "category" and (self.limits or self.box_cox or not isinstance(self.fill, str)):
            raise ValueError('a category has no "limits" or "box_cox", and its "fill" is text.')
        if self.limits and self.limits[0] > self.limits[1]:
            raise ValueError('"limits" gives the lower limit first.')
        return self


@dataclass(frozen=True)
class Prediction:
    """`missing`: rows that need a driver that is empty. `unseen`: rows with a category new to the model."""

    values: Floats
    missing: dict[str, Mask]
    unseen: dict[str, Mask]


@dataclass(frozen=True)
class Inputs:
    """How a frame becomes cases. A hand-written tree has at most `categories`."""

    kinds: Mapping[str, Kind]
    categories: Mapping[str, Sequence[str]] = field(default_factory=dict)
    trained: Mapping[str, Driver] = field(default_factory=dict)

    def levels(self, name: str) -> list[str]:
        """The categories that a formula can meet: those known, with the rare ones as one."""
        pooled = set(self.trained[name].pooled) if name in self.trained else set()
        kept = [value for value in self.categories[name] if value not in pooled]
        return list(dict.fromkeys([*kept, POOLED])) if pooled else kept

    def only(self, names: Sequence[str]) -> "Inputs":
        return Inputs(
            {name: kind for name, kind in self.kinds.items() if name in names},
            {name: known for name, known in self.categories.items() if name in names},
            {name: driver for name, driver in self.trained.items() if name in names},
        )

    def read(self, frame: pd.DataFrame) -> tuple[Cases, dict[str, Mask]]:
        """The prepared cases, and the rows with a category that is not known."""
        columns, unseen = {}, {}
        for name, kind in self.kinds.items():
            if name not in frame.columns:
                raise UsageError(
                    f'The model needs the driver "{name}", which the data lacks. Add the column.'
                )
            column = Column.read(frame[name], kind)
            if name in self.categories:
                unseen[name] = ~column.among(self.categories[name]) & ~column.empty
            columns[name] = self._prepared(name, column)
        return Cases(len(frame), columns, {name: d.fill for name, d in self.trained.items()}), unseen

    def _prepared(self, name: str, column: Column) -> Column:
        driver = self.trained.get(name)
        if driver and driver.kind == "number":
            held = np.clip(column.numbers, *driver.limits or (-LARGEST_NUMBER, LARGEST_NUMBER))
            return Column(driver.box_cox(held) if driver.box_cox else held)
        if column.keys is None or name not in self.categories:
            return column
        levels = self.levels(name)
        positions = column.positions(levels)
        # With no pooled level, the first is a placeholder for a new category, until the worst is found.
        other = levels.index(POOLED) if POOLED in levels else 0
        codes = np.where((positions < 0) & ~column.empty, other, positions)
        return Column(codes, [category_key(level) for level in levels])


@dataclass(frozen=True)
class Model:
    formula: Formula
    inputs: Inputs
    bounds: tuple[float, float] | None = None

    @property
    def kind(self) -> str:
        return self.formula.kind

    @property
    def drivers(self) -> dict[str, Kind]:
        return dict(self.inputs.kinds)

    def parts(self) -> Sequence[tuple[str, Formula]]:
        """The trees, tables and equations inside, with their titles. That of a one-stage model is empty."""
        return self.formula.parts()

    def assess(self, frame: pd.DataFrame) -> Prediction:
        cases, unseen = self._cases(frame)
        values = self.formula.evaluate(cases)
        return Prediction(
            np.clip(values, *self.bounds) if self.bounds else values,
            self._missing(cases),
            {name: rows for name, rows in unseen.items() if rows.any()},
        )

    def _missing(self, cases: Cases) -> dict[str, Mask]:
        learned = {name for name, driver in self.inputs.trained.items() if driver.seen_empty}
        empty = {name: cases[name].empty for name in self.inputs.kinds if name not in learned}
        if not any(rows.any() for rows in empty.values()):
            return {}
        read = self.formula.reads(cases)
        needed = {name: rows & read[name] for name, rows in empty.items() if name in read}
        return {name: rows for name, rows in needed.items() if rows.any()}

    def _cases(self, frame: pd.DataFrame) -> tuple[Cases, dict[str, Mask]]:
        """The cases, with each new category that has no pooled level set to the one that predicts highest."""
        cases, unseen = self.inputs.read(frame)
        names = [
            name for name, rows in unseen.items() if rows.any() and POOLED not in self.inputs.levels(name)
        ]
        if not names:
            return cases, unseen
        data = {name: cases[name].data.copy() for name in names}
        flags = pd.DataFrame({name: unseen[name] for name in names})
        for rows in map(np.asarray, flags.groupby(names).indices.values()):
            if new := [name for name in names if unseen[name][rows[0]]]:
                worst = self._worst(cases.take(rows).replacing({}), new)
                for name in new:
                    data[name][rows] = worst[name].data
        return cases.replacing({name: Column(data[name], cases[name].keys) for name in names}), unseen

    def _worst(self, cases: Cases, names: Sequence[str]) -> Cases:
        choices = {name: self._choices(name) for name in names}
        if len(names) == 1 or math.prod(map(len, choices.values())) <= MAX_COMBINATIONS:
            return self._highest(cases, choices)
        # Too many to try together. One at a time is exact wherever the drivers' effects add up.
        for name in [*names, *names]:
            cases = self._highest(cases, {name: choices[name]})
        return cases

    def _choices(self, name: str) -> list[float]:
        levels = self.inputs.levels(name)
        if self.inputs.kinds[name] == "number":
            return [float(level) for level in levels]
        return [levels.index(level) for level in self.formula.distinct(name, levels)]

    def _highest(self, cases: Cases, choices: Mapping[str, Sequence[float]]) -> Cases:
        combinations = np.array(list(itertools.product(*choices.values())))

        def taking(picks: Any) -> Cases:
            picked = zip(choices, combinations[picks].T, strict=True)
            return cases.replacing({name: Column(data, cases[name].keys) for name, data in picked})

        highest, best = np.full(cases.size, -np.inf), np.zeros(cases.size, dtype=np.intp)
        for index in range(len(combinations)):
            # A value that might be the highest but cannot be worked out must not lose to a lower one.
            values = np.nan_to_num(self.formula.evaluate(taking(np.full(cases.size, index))), nan=np.inf)
            best[values > highest] = index
            highest = np.maximum(highest, values)
        return taking(best)

    def describe(self) -> str:
        notes = []
        for name, driver in self.inputs.trained.items():
            if driver.pooled:
                more = f" and {len(driver.pooled) - 8:,} more" if driver.pooled[8:] else ""
                rare = ", ".join(driver.pooled[:8]) + more
                notes.append(f"{name}: {POOLED} pools the rare categories ({rare}) and any new one.")
            if driver.limits:
                notes.append("{} is held between {} and {}.".format(name, *map(number_text, driver.limits)))
            if driver.box_cox:
                notes.append(driver.box_cox.describe(name))
        if self.bounds and self.inputs.kinds:
            notes.append("Predictions are held between {:.4g} and {:.4g}.".format(*self.bounds))
        return "\n".join([*self.formula.describe(), *([""] if notes else []), *notes])

    def explain(self, row: pd.DataFrame) -> list[str]:
        case, unseen = self._cases(row.iloc[:1])
        lines = []
        for name, kind in self.inputs.kinds.items():
            found, used = Column.read(row[name].iloc[:1], kind).text(), case[name].text()
            if found != used:
                new = ", which the model never saw," if name in unseen and unseen[name][0] else ""
                lines.append(f"{name} is {found}{new} and counts as {used}")
        lines += self.formula.explain(case)
        value = self.formula.evaluate(case)[0]
        if self.bounds and not self.bounds[0] <= value <= self.bounds[1]:
            lines.append(f"{value:.4g} is out of bounds, and becomes {np.clip(value, *self.bounds):.4g}")
        return lines

    def to_json(self) -> dict[str, Any] | None:
        if (keys := self.formula.to_json()) is None:
            return None
        trained = self.inputs.trained
        optional = {
            "categories": {name: list(known) for name, known in self.inputs.categories.items()},
            "drivers": {
                name: d.model_dump(mode="json", exclude_defaults=True) for name, d in trained.items()
            },
            "bounds": list(self.bounds or ()),
        }
        return {"format": FORMAT, "kind": self.kind, **keys, **{k: v for k, v in optional.items() if v}}
