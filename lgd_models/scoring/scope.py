"""Which model version covers an exposure."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lgd_models.scoring.policy import Policy
from lgd_models.values import Ints, Mask, category_codes, category_key, column_named, name_key

NO_VERSION = -1


def precedence(policy: Policy) -> tuple[bool, int]:
    """A condition on `defaulted` wins, then the larger number of conditions."""
    return "defaulted" in policy.scope, len(policy.scope)


def would_tie(one: Policy, other: Policy) -> bool:
    """Whether some exposure could be covered by both, with neither winning."""
    first, second = (
        {name_key(name): {category_key(value) for value in values} for name, values in policy.scope.items()}
        for policy in (one, other)
    )
    overlap = all(first[name] & second[name] for name in first.keys() & second.keys())
    return overlap and precedence(one) == precedence(other)


def covering(exposures: pd.DataFrame, policies: Sequence[Policy]) -> Ints:
    """For each exposure, the position of the policy that covers it, or NO_VERSION."""
    chosen = np.full(len(exposures), NO_VERSION, dtype=np.int16)
    for position in sorted(range(len(policies)), key=lambda each: precedence(policies[each])):
        chosen[_conditions_met(exposures, policies[position]).all(axis=0)] = position
    return chosen


def nearest_miss(uncovered: pd.DataFrame, policies: Sequence[Policy]) -> NDArray[np.str_]:
    """For each exposure, a column that keeps it out of the scope of which it meets the most conditions."""
    blamed, most = np.full(len(uncovered), ""), np.full(len(uncovered), -1)
    for policy in (each for each in policies if each.scope):
        met = _conditions_met(uncovered, policy)
        blamed = np.where(met.sum(axis=0) > most, np.array(list(policy.scope))[met.argmin(axis=0)], blamed)
        most = np.maximum(most, met.sum(axis=0))
    return blamed


def _conditions_met(exposures: pd.DataFrame, policy: Policy) -> Mask:
    """A row for each condition of the scope, and a column for each exposure."""
    met = np.empty((len(policy.scope), len(exposures)), dtype=bool)
    for place, (name, values) in enumerate(policy.scope.items()):
        column = column_named(exposures, name)
        codes, keys = category_codes(pd.Series(None, exposures.index, "str") if column is None else column)
        listed = {category_key(value) for value in values}
        met[place] = np.array([*(key in listed for key in keys), False])[codes]
    return met
