"""Proposes the bounds of grades, and tests that each grade is homogeneous and differs from the one below."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import stats

from lgd_models.development.buckets import MIN_DEFAULTS, means_by
from lgd_models.development.predicted import large_segments
from lgd_models.scoring.macro import is_macro
from lgd_models.scoring.policy import MAX_LGD, Buckets
from lgd_models.values import Floats, Ints, Mask, rounded

MAX_GRADES = 20
CANDIDATES = 200
LEVEL = 0.05
MATERIAL_GAP = 0.05
"""In a large sample every grade has parts that differ. Only a gap of this size counts against it."""


def propose_grades(predicted: Floats, lgd: Floats, wanted: int) -> Buckets:
    """At most `wanted` grades of like predictions, each of which lost significantly more than the one below.

    The bounds are placed by the predictions alone, so that they do not chase the noise of the losses.
    """
    order = np.argsort(predicted, kind="stable")
    values, losses = rounded(predicted[order]).clip(-1, MAX_LGD), lgd[order]
    cuts = _least_squares_cuts(values, wanted)
    while cuts:
        p_values = [_p_higher(upper, lower) for lower, upper in pairwise(np.split(losses, cuts))]
        if max(p_values) < LEVEL:
            break
        del cuts[int(np.argmax(p_values))]
    bounds = [_between(values[cut - 1], values[cut]) for cut in cuts]
    averages = means_by(np.searchsorted(cuts, np.arange(len(values)), "right"), losses, len(cuts) + 1)
    return Buckets(bounds=bounds, values=averages.clip(0, MAX_LGD).tolist())


def grade_tests(number: Ints, predicted: Floats, lgd: Floats, drivers: pd.DataFrame) -> pd.DataFrame:
    """A row for each grade with enough defaults, by its number.

    `differs_p` is Welch's one-sided test against the grade below. `homogeneous_p` is the smallest of the
    two-sided tests between two parts of the grade, times their number. `split_by` names those parts, and
    `gap` is the distance between their averages.
    """
    rows, below = {}, None
    for grade in np.flatnonzero(np.bincount(number) >= MIN_DEFAULTS):
        own = number == grade
        losses = lgd[own]
        splits = [
            (2 * min(p := _p_higher(losses[part], losses[~part]), 1 - p), name, part)
            for name, part in _splits(predicted[own], drivers[own])
            if MIN_DEFAULTS <= part.sum() <= len(part) - MIN_DEFAULTS
        ]
        rows[grade] = row = dict[str, object](differs_p=np.nan if below is None else _p_higher(losses, below))
        if splits:
            p_value, name, part = min(splits, key=lambda split: split[0])
            gap = abs(losses[part].mean() - losses[~part].mean())
            row.update(homogeneous_p=min(p_value * len(splits), 1.0), split_by=name, gap=gap)
        below = losses
    table = pd.DataFrame.from_dict(rows, orient="index")
    table = table.reindex(columns=["differs_p", "homogeneous_p", "split_by", "gap"])
    mixed = (table["homogeneous_p"] < LEVEL / max(len(table), 1)) & (table["gap"] >= MATERIAL_GAP)
    return table.assign(differs=~(table["differs_p"] >= LEVEL), homogeneous=~mixed)


def _splits(predicted: Floats, drivers: pd.DataFrame) -> Iterator[tuple[str, Mask]]:
    yield "prediction", _upper_half(pd.Series(rounded(predicted)))
    for name in (name for name in drivers.columns if not is_macro(name)):
        if pd.api.types.is_float_dtype(drivers[name]):
            yield name, _upper_half(drivers[name])
        else:
            yield from ((f"{name}={key}", rows) for key, rows in large_segments(drivers, name).items())


def _upper_half(values: pd.Series) -> Mask:
    return (values.rank() > (values.count() + 1) / 2).to_numpy()


def _p_higher(upper: Floats, lower: Floats) -> float:
    """Welch's test that `upper` has the higher mean. Samples with no spread differ if their means do."""
    spreads = [max(float(side.std(ddof=1)), 1e-6) for side in (upper, lower)]
    first, second = ((side.mean(), sd, len(side)) for side, sd in zip((upper, lower), spreads, strict=True))
    return float(stats.ttest_ind_from_stats(*first, *second, equal_var=False, alternative="greater").pvalue)


def _least_squares_cuts(values: Floats, wanted: int) -> list[int]:
    """Where to cut sorted values into at most `wanted` runs with the least spread, by dynamic programming."""
    steps = np.flatnonzero(np.diff(values)) + 1
    if len(steps) > 2 * CANDIDATES:
        even = np.searchsorted(steps, np.linspace(0, steps[-1], CANDIDATES))
        widest = np.argsort(values[steps] - values[steps - 1])[-CANDIDATES:]
        steps = steps[np.union1d(even, widest)]
    edges = np.concatenate([[0], steps, [len(values)]])
    sums = np.append(0, np.cumsum(values - values.mean()))[edges]
    size = edges - edges[:, None]
    # The spread within the runs is least where the sum of this over them is most.
    gain = np.where(size >= MIN_DEFAULTS, (sums - sums[:, None]) ** 2 / np.maximum(size, 1), -np.inf)
    best, cuts = gain[0], [list[int]() for _ in edges]
    for _ in range(wanted - 1):
        total = best[:, None] + gain
        start, better = total.argmax(axis=0), total.max(axis=0) > best
        cuts = [[*cuts[at], int(edges[at])] if better[end] else cuts[end] for end, at in enumerate(start)]
        best = np.maximum(best, total.max(axis=0))
    return cuts[-1]


def _between(lower: float, upper: float) -> float:
    """The middle, to as few decimals as will do from four on."""
    middles = (round(float(lower + upper) / 2, digits) for digits in range(4, 11))
    return next((middle for middle in middles if lower < middle <= upper), float(upper))
