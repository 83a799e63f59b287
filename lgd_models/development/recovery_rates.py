"""Each type of collateral's recovery rate, from the bank's own liquidations."""

import pandas as pd
from scipy import stats

from lgd_models.scoring.policy import Policy

FULL_WEIGHT = 30
"""With fewer liquidations than this, the policy's rate stands in for those that are lacking."""
INTERVAL = 0.95


def rate_table(policy: Policy, liquidations: pd.DataFrame) -> pd.DataFrame:
    """For each type: its liquidations, their mean rate and its interval, the policy's rate, and a proposal.

    A type that the policy does not recognise has neither of the last two.
    """
    table = liquidations.groupby("collateral_type")["rate"].agg(
        liquidations="size", observed="mean", error="sem"
    )
    reach = table["error"] * stats.t.ppf((1 + INTERVAL) / 2, (table["liquidations"] - 1).clip(lower=1))
    current = pd.Series({name: terms.recovery_rate for name, terms in policy.collateral.items()}, dtype=float)
    table = table.drop(columns="error").assign(
        low=table["observed"] - reach,
        high=table["observed"] + reach,
        weight=(table["liquidations"] / FULL_WEIGHT).clip(upper=1),
        current=current,
    )
    blended = table["weight"] * table["observed"] + (1 - table["weight"]) * table["current"]
    return pd.DataFrame(table.assign(proposed=blended.clip(0, 1).round(4))).reset_index()


def with_rates(policy: Policy, table: pd.DataFrame) -> Policy:
    rates = dict(zip(table["collateral_type"], table["proposed"], strict=True))
    collateral = {
        name: terms.model_copy(update={"recovery_rate": rates.get(name, terms.recovery_rate)})
        for name, terms in policy.collateral.items()
    }
    return policy.model_copy(update={"collateral": collateral})
