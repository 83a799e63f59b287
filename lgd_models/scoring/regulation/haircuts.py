"""What protection loses before it counts: haircuts, and the factor for ending before its exposure."""

from datetime import date

import numpy as np
import pandas as pd

from lgd_models.scoring.groups import mapped
from lgd_models.scoring.regulation.regime import DAYS_IN_YEAR, MaturityMismatch, Regime, SupervisoryHaircuts
from lgd_models.values import Floats, Mask, rounded

_YEAR = np.timedelta64(DAYS_IN_YEAR, "D")


def years_until(days: pd.Series, as_of: date) -> Floats:
    """NaN where there is no date."""
    return np.asarray((days.to_numpy("datetime64[D]") - np.datetime64(as_of)) / _YEAR)


def maturity_factor(
    protection: pd.DataFrame, exposure_years: Floats, as_of: date, rule: MaturityMismatch
) -> Floats:
    """(min(t, T) - 0.25) / (T - 0.25) for protection with t years left of its exposure's T, at most 5.

    It is 1 for protection that lasts as long as the exposure, and 0 for any other that is too short.
    """
    factor, left = np.ones(len(protection)), years_until(protection["maturity_date"], as_of)
    early = np.flatnonzero(left < exposure_years)
    early = early[rounded(left[early]) < rounded(exposure_years[early])]
    left, horizon = left[early], np.minimum(exposure_years[early], rule.horizon)
    term = left - years_until(protection["start_date"].take(early), as_of)
    counts = (left >= rule.least_left) & ~(rounded(term) < rule.least_term)
    factor[early] = np.divide(
        np.minimum(left, horizon) - rule.least_left,
        horizon - rule.least_left,
        out=np.zeros(len(early)),
        where=counts,
    )
    return factor


def collateral_haircut(
    links: pd.DataFrame,
    of_policy: Floats,
    *,
    financial: Mask,
    physical: Mask,
    foreign: Mask,
    as_of: date,
    regime: Regime,
) -> tuple[Floats, Mask]:
    """Each link's haircut, and whether it is debt that the supervisory table does not have."""
    table = regime.haircuts.value
    days = np.where(financial, np.nan_to_num(links["revaluation_days"].to_numpy(), nan=1.0), 1.0)
    with np.errstate(invalid="ignore"):
        scale = np.sqrt((days + table.liquidation_days - 1) / table.table_days)
    supervisory = np.flatnonzero(financial & links["instrument"].notna().to_numpy())
    haircut, off_the_table = of_policy.copy(), np.zeros(len(links), dtype=bool)
    securities = links[["instrument", "quality_step", "security_maturity_date"]].take(supervisory)
    haircut[supervisory] = _from_table(securities, as_of, table) * scale[supervisory]
    off_the_table[supervisory] = np.isnan(haircut[supervisory])
    haircut[off_the_table] = 1.0
    haircut[physical & (links["leased"] == "true").to_numpy()] *= regime.leased_haircut_factor.value.on(as_of)
    haircut += foreign * regime.collateral_currency_haircut.value * scale
    return np.minimum(haircut, 1.0), off_the_table


def _from_table(securities: pd.DataFrame, as_of: date, table: SupervisoryHaircuts) -> Floats:
    """NaN for what the table does not have. Debt with no maturity takes the longest band."""
    haircut = mapped(securities["instrument"], table.flat)
    years = np.nan_to_num(years_until(securities["security_maturity_date"], as_of), nan=np.inf)
    band = np.searchsorted(table.band_edges, years, side="left")
    for instrument, steps in table.debt.items():
        of_this_kind = (securities["instrument"] == instrument).to_numpy()
        for step, by_band in steps.items():
            rows = of_this_kind & (securities["quality_step"] == str(step)).to_numpy()
            haircut[rows] = np.array(by_band)[band[rows]]
    return haircut
