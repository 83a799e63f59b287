"""What a default loses, and the cash flows that add up to that loss.

The shape is the one that Alons (2013) and Loterman (2013) describe: most defaults lose little more than their
costs, and the rest lose either a part or nearly all. The coefficients are invented.
"""

import numpy as np
import pandas as pd
from numpy.random import Generator

from lgd_models.synthetic.economy import YEAR, stress
from lgd_models.values import Floats

DISCOUNT_RATE = 0.08
INSTALMENTS = 4
GUARANTOR_PAYS = 0.9
KEEPS_ITS_VALUE = ["cash", "marketable_securities", "residential_real_estate", "corporate_real_estate"]


def draw_workouts(defaults: pd.DataFrame, random: Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Adds lgd, outcome and cured_amount to the defaults, and gives their flows in day order.

    `defaults` has the drivers, ead_at_default, guaranteed, cures, and the days `defaulted` and `resolved`.
    """
    count, cures = len(defaults), defaults["cures"].to_numpy()
    unpaid = np.where(cures, 0.0, _unpaid(defaults, random))
    costs = np.where(unpaid > 0, random.uniform(0.01, 0.05, count), random.uniform(0.001, 0.02, count))
    drawn = np.where(~cures & (random.random(count) < 0.1), random.uniform(0.01, 0.1, count), 0.0)
    recovered = np.where(cures, 0.0, 1 - unpaid + drawn)
    # A guarantor is called only where the borrower fails, and has then paid part of what came back.
    called = np.where(unpaid > 0, GUARANTOR_PAYS * _guaranteed_share(defaults), 0.0)
    weights = random.dirichlet(np.ones(INSTALMENTS), count).T
    moments = [*random.beta(2, 2, (INSTALMENTS - 1, count)), np.ones(count)]
    flows = [
        _flows(defaults, "cost", costs, random.uniform(0, 1, count)),
        _flows(defaults, "drawing", drawn, random.uniform(0, 0.1, count)),
        _flows(defaults, "guarantee_recovery", called, random.uniform(0.3, 1, count)),
        *(
            _flows(defaults, "recovery", (recovered - called) * weight, moment)
            for weight, moment in zip(weights, moments, strict=True)
        ),
    ]
    with_interest = defaults["ead_at_default"] * _growth(defaults["resolved"] - defaults["defaulted"])
    ended = defaults.assign(
        lgd=unpaid + costs,
        outcome=np.select([cures, unpaid > 0], ["cured", "written_off"], "recovered"),
        cured_amount=with_interest.where(cures),
    )
    return ended, pd.concat(flows).sort_values("day", kind="stable", ignore_index=True)


def _unpaid(defaults: pd.DataFrame, random: Generator) -> Floats:
    """The share of the EAD that a default which does not cure never pays back."""
    count, guaranteed = len(defaults), _guaranteed_share(defaults)
    quality = np.where(defaults["collateral_type"].isin(KEEPS_ITS_VALUE), 1.0, 0.4)
    cover = quality * defaults["coverage_ratio"].clip(upper=1.3).to_numpy()
    is_private = (defaults["counterparty_type"] == "private_individual").to_numpy()
    safety = 3.5 * cover - 1.0 * is_private - 0.8 * stress(defaults["defaulted"])
    pays_all = random.random(count) < _logistic(safety - 1.2)
    pays_little = random.random(count) < _logistic(0.9 - safety)
    share = np.where(pays_little, random.beta(14, 1, count), random.beta(4, 9, count))
    return np.where(pays_all, 0.0, share * (1 - GUARANTOR_PAYS * guaranteed))


def _flows(defaults: pd.DataFrame, kind: str, worth: Floats, moment: Floats) -> pd.DataFrame:
    """Flows that are `worth` these shares of the EAD on the default date, `moment` of the way to the end."""
    wait = np.ceil(moment * (defaults["resolved"] - defaults["defaulted"])).astype(np.int64)
    flows = {
        "default_id": defaults["exposure_id"],
        "day": defaults["defaulted"] + wait,
        "kind": kind,
        "amount": (defaults["ead_at_default"] * worth * _growth(wait)).round(2),
    }
    return pd.DataFrame(flows).query("amount > 0")


def _guaranteed_share(defaults: pd.DataFrame) -> Floats:
    return np.asarray(defaults["guaranteed"] / defaults["ead_at_default"])


def _growth(days: pd.Series) -> pd.Series:
    return (1 + DISCOUNT_RATE) ** (days / YEAR)


def _logistic(score: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(-score)))
