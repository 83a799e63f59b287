"""Learns a scorecard: a smooth effect for each driver, which is then cut into a few bands."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.optimize import isotonic_regression

from lgd_models.estimators.base import Constrained, constant
from lgd_models.estimators.formula import Formula
from lgd_models.estimators.lookup import equal_bands
from lgd_models.estimators.points import Characteristic, Points, PointsKeys
from lgd_models.estimators.sample import Sample
from lgd_models.values import Floats, Ints, rounded

BINS = 50
SWEEPS = 20
STEPPED_SWEEPS = 3
STRENGTHS = np.array([0.0, *np.geomspace(1e-4, 1e4, 33)])
"""The variances of a driver's effect that are tried, as multiples of the noise."""

EVIDENCE = 0.5
"""By how much an effect must raise the log-likelihood for its driver to count."""

DECISIVE = 5.0
"""The same for sharp steps to replace a smooth curve, which is the safer guess."""

BAND_WORTH = 0.0003
"""The share of the squared error that a further band must remove."""


@dataclass(frozen=True)
class _Bins:
    """A driver in narrow bins, which start at `edges` or are its `levels`. Empty values come last."""

    name: str
    codes: Ints
    edges: list[float]
    levels: list[str]
    positions: Floats | None
    """Where each bin lies between 0 and 1, if they have an order."""
    direction: int
    learns_empty: bool

    @classmethod
    def of(cls, name: str, sample: Sample) -> "_Bins":
        learns_empty = sample.inputs.trained[name].seen_empty
        column = sample.cases[name] if learns_empty else sample.cases.filled(name)
        edges, levels = list[float](), list[str]()
        if column.keys is None:
            given = column.numbers[~column.empty]
            edges = equal_bands(given, min(BINS, max(len(given) // 4, 2)))
            codes: Ints = np.searchsorted(rounded(edges), column.numbers, side="right")
            positions = _positions(given, codes[~column.empty]) if edges else np.zeros(1)
        else:
            levels = sample.inputs.levels(name)
            # A fill that is itself a rare category belongs to the pool, which is the last level.
            codes = column.positions(levels) % len(levels)
            positions = np.linspace(0, 1, len(levels))
        codes = np.where(column.empty, len(positions), codes)
        order = None if levels and name not in sample.ordered else positions
        return cls(name, codes, edges, levels, order, sample.directions.get(name, 0), learns_empty)

    @cached_property
    def counts(self) -> Floats:
        bins = len(self.levels) or len(self.edges) + 1
        return np.bincount(self.codes, minlength=bins + 1).astype(np.float64)

    @cached_property
    def _components(self) -> tuple[Floats, Floats]:
        """Independent shapes that the effect is made of, and how strongly the data shows each."""
        prior = np.eye(len(self.counts)) / 4
        if self.positions is not None:
            # A random walk, so that neighbouring bins are expected to be alike, around a straight line.
            walk = np.minimum.outer(self.positions, self.positions)
            middle = walk.mean(axis=0)
            prior[:-1, :-1] = walk - middle - middle[:, None] + middle.mean()
            prior[:-1, :-1] += 2 * np.outer(self.positions - 0.5, self.positions - 0.5)
        sizes, vectors = np.linalg.eigh(prior)
        root = vectors * np.sqrt(sizes.clip(0))
        root -= self.counts @ root / self.counts.sum()
        information, rotation = np.linalg.eigh((root.T * self.counts) @ root)
        return root @ rotation, information.clip(0)

    def _smooth(self, totals: Floats, noise: float) -> tuple[float, Floats]:
        """The log-likelihood of the likeliest strength, and each bin's expected effect at that strength."""
        shapes, information = self._components
        signal, spread = totals @ shapes, STRENGTHS[:, None] * information
        shrunk = STRENGTHS[:, None] / (1 + spread)
        likelihood = (shrunk @ signal**2 / noise - np.log1p(spread).sum(axis=1)) / 2 - EVIDENCE * (
            STRENGTHS > 0
        )
        return float(likelihood.max()), shapes @ (shrunk[likelihood.argmax()] * signal)

    def _stepped(self, totals: Floats, noise: float, most: int) -> tuple[float, Floats]:
        """The same for a few sharp steps, each charged for its place and its height (Schwarz 1978)."""
        counts, charge = self.counts + 1e-6, np.log(len(totals) * np.sqrt(len(self.codes)))
        starts = [
            0,
            *band_starts((totals / counts)[:-1], counts[:-1], most, 2 * charge * noise),
            len(totals) - 1,
        ]
        means = np.add.reduceat(totals, starts) / np.add.reduceat(counts, starts)
        effect = np.repeat(means, np.diff(starts, append=len(totals)))
        return float(effect @ totals / noise / 2 - charge * (len(starts) - 2 + self.learns_empty)), effect

    def effect(self, residual: Floats, noise: float, steps: int) -> Floats:
        """What each bin adds: a smooth curve or, if they fit far better, up to so many `steps`."""
        totals = np.bincount(self.codes, residual - residual.mean(), len(self.counts)).astype(np.float64)
        likelihood, effect = self._smooth(totals, noise)
        if steps and self.positions is not None:
            rival, stepped = self._stepped(totals, noise, steps)
            effect = stepped if rival > likelihood + DECISIVE else effect
        if self.direction:
            weights = self.counts[:-1] + 1e-6
            effect[:-1] = isotonic_regression(effect[:-1], weights=weights, increasing=self.direction > 0).x
        return effect

    def bands(self, effect: Floats, most: int, worth: float) -> list[Ints]:
        """The bins of each band. Categories with no order are grouped by their effect."""
        order = (
            np.argsort(effect[:-1], kind="stable") if self.positions is None else np.arange(len(effect) - 1)
        )
        return np.split(order, band_starts(effect[order], self.counts[order] + 1e-6, most, worth))

    def characteristic(self, bands: list[Ints], effect: Floats, decimals: int) -> Characteristic:
        means = [np.average(effect[band], weights=self.counts[band] + 1e-6) for band in bands]
        cases = [int(self.counts[band].sum()) for band in bands] + [int(self.counts[-1])] * self.learns_empty
        return Characteristic(
            feature=self.name,
            edges=None if self.levels else [self.edges[band[0] - 1] for band in bands[1:]],
            groups=[[self.levels[at] for at in sorted(band)] for band in bands] if self.levels else None,
            points=[round(float(mean), decimals) + 0.0 for mean in means],
            empty=round(float(effect[-1]), decimals) + 0.0 if self.learns_empty else None,
            cases=cases,
        )


def _positions(numbers: Floats, codes: Ints) -> Floats:
    """Midway between rank and size, since an LGD may follow either a skewed driver or its logarithm."""
    counts = np.bincount(codes)
    ranks = np.cumsum(counts) - counts / 2
    sizes = np.sort(numbers)[ranks.astype(int).clip(max=len(numbers) - 1)]
    return np.asarray(np.mean([(each - each[0]) / (np.ptp(each) or 1) for each in (ranks, sizes)], axis=0))


def band_starts(values: Floats, weights: Floats, most: int, worth: float) -> list[int]:
    """Where bands start, for the least squared error against `values` plus `worth` for each band."""
    weight, total, squares = (np.append(0, np.cumsum(weights * values**power)) for power in range(3))
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = squares - squares[:, None] - (total - total[:, None]) ** 2 / (weight - weight[:, None])
    # From one bin up to another.
    cost = np.where(weight > weight[:, None], spread + worth, np.inf)
    least, starts = [cost[0]], []
    for _ in range(most - 1):
        through = least[-1][:, None] + cost
        least.append(through.min(axis=0))
        starts.append(through.argmin(axis=0))
    cuts = [len(values)]
    for start in reversed(starts[: int(np.argmin([each[-1] for each in least]))]):
        cuts.append(int(start[cuts[-1]]))
    return cuts[:0:-1]


@dataclass(kw_only=True, repr=False, eq=False)
class Scorecard(Constrained):
    """Each driver has up to `max_bands`, and one more for empty values. One that tells nothing has none."""

    max_bands: Annotated[int, Field(ge=2, le=BINS)] = 8

    def _learn(self, sample: Sample) -> Formula:
        drivers = [
            _Bins.of(name, sample) for name in sample.inputs.kinds if not sample.cases[name].empty.all()
        ]
        effects = [np.zeros(len(driver.counts)) for driver in drivers]
        residual = sample.target - sample.target.mean()
        # Several defaults of one obligor tell less than as many of different ones.
        repeats, floor = sample.size / (sample.units.max() + 1), 1e-6 * float(residual.var())
        for sweep in range(SWEEPS):
            noise = repeats * max(float(residual.var()), floor)
            steps = self.max_bands if sweep >= SWEEPS - STEPPED_SWEEPS else 0
            for driver, effect in zip(drivers, effects, strict=True):
                wanted = driver.effect(residual + effect[driver.codes], noise, steps)
                # Short first moves keep the driver that comes first from taking what it shares with others.
                move = min((sweep + 1) / 6, 1) * (wanted - effect)
                effect += move
                residual -= move[driver.codes]
        worth = BAND_WORTH * max(float(residual.var()), floor) * sample.size
        decimals = min(max(4, 2 - int(np.log10(sample.target.std()))), 10)
        characteristics = [
            driver.characteristic(driver.bands(effect, self.max_bands, worth), effect, decimals)
            for driver, effect in zip(drivers, effects, strict=True)
        ]
        telling = [each for each in characteristics if len({band.points for band in each.bands}) > 1]
        if not telling:
            return constant(sample)
        telling.sort(key=lambda each: -float(each.evaluate(sample.cases).std()))
        base = sample.target.mean() - sum(each.evaluate(sample.cases).mean() for each in telling)
        return Points(PointsKeys(base=round(float(base), decimals), characteristics=telling))
