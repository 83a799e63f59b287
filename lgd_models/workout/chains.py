"""Repeated defaults: a new default within nine months of a cure is the same default.

A chain is a first default with those merged into it. Most chains have one link.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lgd_models.values import Floats, Ints, Mask
from lgd_models.workout.calendar import add_months, as_days

PROBATION_MONTHS = 9  # EBA/GL/2017/16


@dataclass(frozen=True)
class Chains:
    """`defaults` in order of exposure and date, so that the links of a chain are neighbours."""

    defaults: pd.DataFrame
    merged: Mask

    @classmethod
    def of(cls, defaults: pd.DataFrame) -> "Chains":
        order = ["exposure_id", "default_date", "resolution_date", "default_id"]
        defaults = defaults.sort_values(order, ignore_index=True)
        before = defaults[["exposure_id", "outcome", "resolution_date"]].shift()
        cure, start = as_days(before["resolution_date"]), as_days(defaults["default_date"])
        after_cure = (before["exposure_id"] == defaults["exposure_id"]) & (before["outcome"] == "cured")
        soon = (cure <= start) & (start <= add_months(cure, PROBATION_MONTHS))
        return cls(defaults, after_cure.to_numpy(dtype=bool, na_value=False) & soon)

    @property
    def number(self) -> Ints:
        """Each default's chain, from 0."""
        return np.cumsum(~self.merged) - 1

    @property
    def first(self) -> Ints:
        """Each default's position of the first default of its chain."""
        return np.flatnonzero(~self.merged)[self.number]

    @property
    def is_last(self) -> Mask:
        return np.append(~self.merged[1:], True)[: len(self.merged)]

    def total(self, values: Floats | Mask | pd.Series) -> Floats:
        """For each default, the sum over its chain."""
        return np.asarray(np.bincount(self.number, weights=values)[self.number], dtype=np.float64)

    def overlapping(self) -> Mask:
        """Defaults that began while the exposure's previous workout was running."""
        before = self.defaults[["exposure_id", "default_date", "resolution_date"]].shift()
        start = self.defaults["default_date"]
        running = (before["resolution_date"] > start) | (before["default_date"] == start)
        same = before["exposure_id"] == self.defaults["exposure_id"]
        return np.asarray((same & running).to_numpy(dtype=bool, na_value=False))


def unexplained_falls(chains: Chains, flows: pd.DataFrame) -> Floats:
    """For each merged default, the fall in the balance since the cure that no flow accounts for.

    Negative where the balance rose by more than the drawings. `flows` has `link`, its default's position.
    """
    defaults = chains.defaults
    gaps = pd.DataFrame(
        {
            "later": np.arange(len(defaults)),
            "chain": chains.number,
            "cure": defaults["resolution_date"].shift(),
            "relapse": defaults["default_date"],
        }
    )[chains.merged]
    moves = flows[flows["kind"] != "cost"]
    pairs = moves.assign(chain=chains.number[moves["link"]]).merge(gaps, on="chain")
    # The later default's own flows of its first day come after its EAD was measured.
    before = (pairs["date"] < pairs["relapse"]) | (
        (pairs["date"] == pairs["relapse"]) & (pairs["link"] < pairs["later"])
    )
    between = pairs[(pairs["date"] > pairs["cure"]) & before]
    signed = between["amount"].where(between["kind"] != "drawing", -between["amount"])
    repaid = np.bincount(between["later"], weights=signed, minlength=len(defaults))
    fall = (defaults["cured_amount"].shift() - defaults["ead_at_default"]).to_numpy()
    unexplained = np.where(
        fall >= 0, np.maximum(fall - np.maximum(repaid, 0), 0), np.minimum(fall - np.minimum(repaid, 0), 0)
    )
    return np.where(chains.merged, unexplained, 0.0)
