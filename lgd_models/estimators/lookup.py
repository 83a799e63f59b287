"""Averages: of all defaults, and of groups of them (Alons 2013, Table 5; Moura 2012)."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from lgd_models.estimators.base import Estimator, Whole, constant
from lgd_models.estimators.columns import roundest
from lgd_models.estimators.formula import Formula
from lgd_models.estimators.preparation import few_cases
from lgd_models.estimators.sample import Sample, WrongSetting
from lgd_models.estimators.table import Heading, Row, Table, TableKeys
from lgd_models.values import Floats, rounded


@dataclass(kw_only=True, repr=False, eq=False)
class Mean(Estimator):
    """The historical average, which every model has to beat."""

    def _learn(self, sample: Sample) -> Formula:
        return constant(sample)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags


@dataclass(kw_only=True, repr=False, eq=False)
class Lookup(Estimator):
    """The mean of each combination of drivers. Numbers fall into `bands` of equal count, or by `edges`.

    A combination with under `min_cases` gives up its last driver, so the weightiest should come first.
    """

    bands: Annotated[int, Field(ge=2, le=100)] = 5
    edges: dict[str, list[float]] | None = None
    min_cases: Whole | None = None

    def named_drivers(self) -> list[str]:
        return list(self.edges or {})

    def _learn(self, sample: Sample) -> Formula:
        rows = [Row(groups=[], value=float(sample.target.mean()), cases=sample.size)]
        headings: list[Heading] = []
        members, row_of = np.arange(sample.size), np.zeros(sample.size, dtype=np.intp)
        for name in sample.inputs.kinds:
            heading = self._heading(name, sample)
            width = len(heading.labels)
            keys = row_of * width + heading.groups(sample.cases.take(members))
            cells, cell_of, cases = np.unique(keys, return_inverse=True, return_counts=True)
            means = np.bincount(cell_of, sample.target[members]) / cases
            kept = cases >= (self.min_cases or (few_cases(sample.size) if headings else 1))
            if not kept.any():
                sample.notes.append(f"Too few cases are left to divide by {name}, so it is left out.")
                continue
            headings.append(heading)
            members, row_of = (
                members[kept[cell_of]],
                (len(rows) + np.cumsum(kept) - 1)[cell_of][kept[cell_of]],
            )
            for cell, mean, count in zip(
                cells[kept].tolist(), means[kept], cases[kept].tolist(), strict=True
            ):
                rows.append(Row(groups=[*rows[cell // width].groups, cell % width], value=mean, cases=count))
        return Table(TableKeys(headings=headings, rows=rows))

    def _heading(self, name: str, sample: Sample) -> Heading:
        given = (self.edges or {}).get(name)
        if sample.inputs.kinds[name] == "category":
            if given is not None:
                raise WrongSetting(f'"{name}" has categories, so it cannot have edges. Remove them.')
            return Heading(feature=name, values=sample.inputs.levels(name))
        if given is not None:
            return Heading(feature=name, edges=np.unique(rounded(given)).tolist())
        column = sample.cases[name]
        return Heading(feature=name, edges=equal_bands(column.numbers[~column.empty], self.bands))


def equal_bands(numbers: Floats, bands: int) -> list[float]:
    """The edges of bands that hold about equally many of `numbers`."""
    values, counts = np.unique(numbers, return_counts=True)
    if len(values) <= bands:
        return [float(value) for value in values[1:]]
    # Each edge is the gap between values that comes nearest to a quantile, so that ties stay together.
    shares = np.cumsum(counts)[:-1] / len(numbers)
    gaps = sorted({int(np.abs(shares - band / bands).argmin()) for band in range(1, bands)})
    return [0.0 - roundest(-values[gap + 1], -values[gap]) for gap in gaps]
