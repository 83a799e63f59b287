"""Models with no formula that a person could read. They are stored with joblib."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from lgd_models.estimators.columns import Cases, Column, Kind, aligned
from lgd_models.estimators.formula import Formula
from lgd_models.estimators.sample import Sample
from lgd_models.values import Floats

BLOCK_CELLS = 4_000_000
"""Rows are scored in blocks whose widest matrix has about this many numbers."""


class Encoding(Protocol):
    @property
    def names(self) -> list[str]: ...

    def matrix(self, cases: Cases) -> Floats: ...


@dataclass(frozen=True)
class Opaque(Formula):
    """`regressor.predict` on the encoded drivers, times `scale`, plus `centre`."""

    title: str
    drivers: dict[str, Kind]
    encoding: Encoding
    regressor: Any
    width: int
    centre: float
    scale: float
    importance: dict[str, float] = field(default_factory=dict)
    kind = "opaque"

    @classmethod
    def of(cls, title: str, sample: Sample, encoding: Encoding, regressor: Any, width: int) -> "Opaque":
        """For a regressor of the standardised target, whose widest matrix has `width` columns."""
        drivers = {name: sample.inputs.kinds[name] for name in encoding.names}
        for name in drivers:
            if direction := sample.directions.get(name):
                title += f" Its prediction never {'falls' if direction > 0 else 'rises'} as {name} rises."
        centre, scale = float(sample.target.mean()), float(sample.target.std())
        return cls(title, drivers, encoding, regressor, width, centre, scale)._measured(sample)

    def uses(self) -> list[tuple[str, Kind]]:
        return list(self.drivers.items())

    def evaluate(self, cases: Cases) -> Floats:
        values, step = np.empty(cases.size), max(BLOCK_CELLS // self.width, 1)
        for start in range(0, cases.size, step):
            rows = np.arange(start, min(start + step, cases.size))
            values[rows] = self.regressor.predict(self.encoding.matrix(cases.take(rows)))
        return self.centre + self.scale * values

    def _measured(self, sample: Sample) -> "Opaque":
        """With each driver's importance: how far predictions move, on average, when it is shuffled."""
        if sample.hurried:
            return self
        cases = sample.at_most(500).cases
        order, usual = np.random.default_rng(sample.seed).permutation(cases.size), self.evaluate(cases)
        moved = {
            name: self.evaluate(cases.replacing({name: cases[name].take(order)})) for name in self.drivers
        }
        return replace(self, importance={name: float(np.abs(v - usual).mean()) for name, v in moved.items()})

    def describe(self) -> list[str]:
        ranked = sorted(self.importance.items(), key=lambda entry: -entry[1])
        table = [["driver", "mean change in LGD when shuffled"], *([n, f"{v:.4f}"] for n, v in ranked)]
        return [self.title, "It has no formula to read. What its predictions depend on:", "", *aligned(table)]

    def explain(self, case: Cases) -> list[str]:
        value = self.evaluate(case)[0]
        lines = [self.title]
        for name in self.drivers:
            found = case[name]
            blank = Column(np.full(1, np.nan)) if found.keys is None else Column(np.full(1, -1), found.keys)
            typical = case.replacing({name: blank}).filled(name)
            change = value - self.evaluate(case.replacing({name: typical}))[0]
            lines.append(f"{name} is {found.text()}: {change:+.4f} against the typical {typical.text()}")
        return [*lines, f"LGD = {value:.4g}"]
