"""Step 1: what each link between an item and an exposure is worth to that exposure."""

import numpy as np
import pandas as pd

from lgd_models.scoring.groups import mapped, sum_by
from lgd_models.scoring.policy import Policy
from lgd_models.values import Floats, Ints


def shares(item: Ints, ead: Floats) -> Floats:
    """Each link's share of its item: in proportion to EAD, and equal where all of the item's are 0."""
    links = np.bincount(item)
    secured = sum_by(item, ead, len(links))[item]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(links[item] == 1, 1.0, np.where(secured > 0, ead / secured, 1 / links[item]))


def net_values(links: pd.DataFrame, policy: Policy) -> Floats:
    """share * max(market_value * recovery_rate - prior_liens, 0)"""
    rates = {name: terms.recovery_rate for name, terms in policy.collateral.items()}
    return after_liens(links, mapped(links["collateral_type"], rates, 0.0))


def after_liens(links: pd.DataFrame, kept: Floats) -> Floats:
    """share * max(market_value * kept - prior_liens, 0)"""
    value = links["market_value"].to_numpy() * kept
    left = value - links["prior_liens"].to_numpy()
    # Liens that take exactly the whole value can leave rounding dust, which must not count as collateral.
    return np.asarray(links["share"].to_numpy() * np.where(left > 1e-12 * np.abs(value), left, 0.0))
