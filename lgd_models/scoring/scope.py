"""Which model version covers an exposure."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lgd_models.scoring.policy import Policy
from lgd_models.values import Ints, category_codes, category_key, column_named, name_key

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
        covered = np.ones(len(exposures), dtype=bool)
        for name, values in policies[position].scope.items():
            codes, keys = category_codes(column_named(exposures, name))
            listed = {category_key(value) for value in values}
            covered &= np.array([*(key in listed for key in keys), False])[codes]
        chosen[covered] = position
    return chosen
