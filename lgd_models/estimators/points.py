"""A fitted or hand-written scorecard: a base LGD, plus the points of each driver's band."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from lgd_models.config.documents import Section
from lgd_models.estimators.columns import Cases, Kind, aligned, listing
from lgd_models.estimators.formula import Categories, Count, Formula, Name, Number
from lgd_models.estimators.table import band_labels
from lgd_models.values import Floats, Ints, Mask, category_key, rounded


class Band(NamedTuple):
    label: str
    points: float
    cases: int | None


class Characteristic(Section):
    """A driver's bands, which start at `edges` or are `groups` of categories, and the `points` of each.

    `empty` has the points of an empty value. `cases` counts each band's defaults, and then the empty ones.
    """

    feature: Name
    edges: list[Number] | None = None
    groups: Annotated[list[Categories], Field(min_length=1)] | None = None
    points: list[Number]
    empty: Number | None = None
    cases: list[Count] = []

    @model_validator(mode="after")
    def _bands_fit(self) -> Self:
        if (self.edges is None) == (self.groups is None):
            raise ValueError('give "edges" or "groups".')
        if any(low >= high for low, high in pairwise(self.edges or ())):
            raise ValueError('"edges" must rise.')
        if len(set(map(category_key, self.categories))) < len(self.categories):
            raise ValueError('"groups" lists a category twice.')
        bands = len(self.groups) if self.groups else len(self.edges or ()) + 1
        if len(self.points) != bands:
            raise ValueError(f'there are {bands} bands and {len(self.points)} "points". Give one for each.')
        if len(self.cases) not in (0, bands + (self.empty is not None)):
            raise ValueError('"cases" needs a count for each band, and one for "empty" if that is given.')
        return self

    @property
    def categories(self) -> list[str]:
        return [value for group in self.groups or () for value in group]

    @property
    def bands(self) -> list[Band]:
        labels = list(map(listing, self.groups)) if self.groups else band_labels(self.edges or [])
        scored = [
            *zip(labels, self.points, strict=True),
            *([] if self.empty is None else [("empty", self.empty)]),
        ]
        return [Band(*band, self.cases[at] if self.cases else None) for at, band in enumerate(scored)]

    def places(self, cases: Cases) -> Ints:
        """Each row's band. Empty values come after the last, and a category in no group takes the worst."""
        column = cases.filled(self.feature) if self.empty is None else cases[self.feature]
        if self.groups:
            found = np.full(cases.size, np.argmax(self.points))
            for at, group in enumerate(self.groups):
                found[column.among(group)] = at
        else:
            found = np.searchsorted(rounded(self.edges or []), column.numbers, side="right")
        return np.where(column.empty, len(self.points), found)

    def evaluate(self, cases: Cases) -> Floats:
        return np.array([*self.points, np.nan if self.empty is None else self.empty])[self.places(cases)]


class PointsKeys(Section):
    base: Number
    characteristics: list[Characteristic]


@dataclass(frozen=True)
class Points(Formula):
    keys: PointsKeys
    kind = "scorecard"

    @property
    def categories(self) -> dict[str, list[str]]:
        return {each.feature: each.categories for each in self.keys.characteristics if each.groups}

    @property
    def largest_points(self) -> float:
        return max((abs(band.points) for each in self.keys.characteristics for band in each.bands), default=0)

    def uses(self) -> list[tuple[str, Kind]]:
        return [(each.feature, "category" if each.groups else "number") for each in self.keys.characteristics]

    def turning_points(self) -> Sequence[tuple[str, float | str]]:
        return [
            (c.feature, point) for c in self.keys.characteristics for point in c.categories or c.edges or ()
        ]

    def evaluate(self, cases: Cases) -> Floats:
        total = np.full(cases.size, self.keys.base)
        for characteristic in self.keys.characteristics:
            total += characteristic.evaluate(cases)
        return rounded(total)

    def reads(self, cases: Cases) -> dict[str, Mask]:
        needed = (each.feature for each in self.keys.characteristics if each.empty is None)
        return {name: np.ones(cases.size, dtype=bool) for name in needed}

    def distinct(self, name: str, levels: Sequence[str]) -> Sequence[str]:
        own = [each for each in self.keys.characteristics if each.feature == name and each.groups]
        firsts = {tuple(_group_of(level, each) for each in own): level for level in levels}
        return list(firsts.values())

    def describe(self) -> list[str]:
        table = [["driver", "band", "points", "cases"]]
        for each in self.keys.characteristics:
            for at, band in enumerate(each.bands):
                cases = "" if band.cases is None else f"{band.cases:,}"
                table.append(["" if at else each.feature, band.label, _exact(band.points, "+"), cases])
        return [
            f"LGD = {_exact(self.keys.base)}, plus the points of each driver's band",
            "",
            *aligned(table, 2),
        ]

    def explain(self, case: Cases) -> list[str]:
        lines = [f"base: {_exact(self.keys.base)}"]
        for each in self.keys.characteristics:
            place, bands = each.places(case)[0], each.bands
            if place == len(bands):
                return [*lines, f"{each.feature} is empty, and the scorecard has no points for that"]
            found = case[each.feature].text()
            lines.append(
                f"{each.feature} is {bands[place].label} (it is {found}): {_exact(bands[place].points, '+')}"
            )
        return [*lines, f"LGD = {_exact(self.evaluate(case)[0])}"]

    def to_json(self) -> dict[str, Any]:
        return self.keys.model_dump(mode="json", exclude_defaults=True)


def _group_of(level: str, characteristic: Characteristic) -> int | None:
    groups = enumerate(characteristic.groups or ())
    return next((at for at, group in groups if category_key(level) in map(category_key, group)), None)


def _exact(value: float, sign: str = "-") -> str:
    """With four decimals, or all that it has, so that the printed figures add up."""
    text = f"{value:{sign}.10f}"
    return text[:-6] + text[-6:].rstrip("0")
