"""A lookup table: the LGD of each group of cases."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from lgd_models.config.documents import Section
from lgd_models.estimators.columns import Cases, Kind, aligned, number_text
from lgd_models.estimators.formula import Categories, Count, Formula, Name, Number
from lgd_models.values import Floats, Ints, category_key, rounded


def band_labels(edges: Sequence[float]) -> list[str]:
    """In words, the bands that start at `edges`, after the one below them all."""
    texts = [number_text(edge) for edge in edges]
    inner = [f"{low} to under {high}" for low, high in pairwise(texts)]
    return [f"under {texts[0]}", *inner, f"{texts[-1]} or more"] if texts else ["given"]


class Heading(Section):
    """A driver with its categories, or with the `edges` at which its bands start."""

    feature: Name
    values: Categories | None = None
    edges: list[Number] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.values is None) == (self.edges is None):
            raise ValueError('give "values" or "edges".')
        if any(low >= high for low, high in pairwise(self.edges or ())):
            raise ValueError('"edges" must rise.')
        if len(set(map(category_key, self.values or ()))) < len(self.values or ()):
            raise ValueError('"values" lists a category twice.')
        return self

    @cached_property
    def labels(self) -> list[str]:
        """The groups in words. The last is that of empty values."""
        if self.values:
            return [*self.values, "empty"]
        return [*band_labels(self.edges or []), "empty"]

    def groups(self, cases: Cases) -> Ints:
        """Each row's position in `labels`, or one past them for a category that is not listed."""
        column = cases[self.feature]
        if self.values:
            found = column.positions(self.values) % (len(self.labels) + 1)
        else:
            found = np.searchsorted(rounded(self.edges or []), column.numbers, side="right")
        return np.where(column.empty, len(self.labels) - 1, found)


class Row(Section):
    """`groups` has a position under each of the first headings. The longest row that fits a case counts."""

    groups: list[Count]
    value: Number
    cases: Count | None = None


class TableKeys(Section):
    headings: list[Heading]
    rows: Annotated[list[Row], Field(min_length=1)]

    @model_validator(mode="after")
    def _rows_fit(self) -> Self:
        known = {tuple(row.groups) for row in self.rows}
        if len(known) < len(self.rows):
            raise ValueError('two rows have the same "groups".')
        sizes = [len(heading.labels) for heading in self.headings]
        for groups in known:
            if len(groups) > len(sizes) or any(at >= size for at, size in zip(groups, sizes, strict=False)):
                raise ValueError(f"the groups {list(groups)} are not under the headings.")
            if groups[:-1] not in known:
                raise ValueError(f"the groups {list(groups)} need a row {list(groups[:-1])} to fall back on.")
        return self


@dataclass(frozen=True)
class Table(Formula):
    keys: TableKeys
    kind = "table"

    def uses(self) -> list[tuple[str, Kind]]:
        return [(head.feature, "category" if head.values else "number") for head in self.keys.headings]

    def turning_points(self) -> Sequence[tuple[str, float | str]]:
        return [
            (head.feature, point) for head in self.keys.headings for point in head.values or head.edges or ()
        ]

    def _steps(self) -> Iterator[tuple[Heading, Ints]]:
        """For each heading, the row that a case moves to, by its present row and its group."""
        position = {tuple(row.groups): at for at, row in enumerate(self.keys.rows)}
        for depth, heading in enumerate(self.keys.headings, start=1):
            step = np.tile(np.arange(len(position))[:, None], len(heading.labels) + 1)
            for groups, at in position.items():
                if len(groups) == depth:
                    step[position[groups[:-1]], groups[-1]] = at
            yield heading, step

    def _rows(self, cases: Cases) -> Ints:
        found = np.full(cases.size, [row.groups for row in self.keys.rows].index([]))
        for heading, step in self._steps():
            found = step[found, heading.groups(cases)]
        return found

    def evaluate(self, cases: Cases) -> Floats:
        return np.array([row.value for row in self.keys.rows])[self._rows(cases)]

    def labels(self, row: Row) -> list[str]:
        """A row's group under each heading, in words."""
        named = [heading.labels[at] for heading, at in zip(self.keys.headings, row.groups, strict=False)]
        return named + ["(any other)"] * (len(self.keys.headings) - len(named))

    def describe(self) -> list[str]:
        table = [[*(heading.feature for heading in self.keys.headings), "LGD", "cases"]]
        for row in sorted(self.keys.rows, key=lambda row: [*row.groups, np.inf]):
            table.append([*self.labels(row), f"{row.value:.4f}", f"{row.cases:,}" if row.cases else ""])
        return aligned(table, len(self.keys.headings))

    def explain(self, case: Cases) -> list[str]:
        row = self.keys.rows[self._rows(case)[0]]
        pairs = zip(self.keys.headings, self.labels(row), strict=True)
        lines = [f"{head.feature}: {label} (it is {case[head.feature].text()})" for head, label in pairs]
        return [*lines, f"LGD = {row.value:.4g}" + (f"  ({row.cases:,} cases)" if row.cases else "")]

    def to_json(self) -> dict[str, Any]:
        return self.keys.model_dump(mode="json", exclude_defaults=True)
