"""Realised LGD: (EAD + drawings + costs - recoveries) / EAD, with each flow discounted to the default."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from lgd_models.config.workout import WorkoutSettings
from lgd_models.values import Floats, Ints, Mask, rounded
from lgd_models.workout.calendar import Dates, add_months, as_days, days_between, whole_months
from lgd_models.workout.ledger import Ledger, ledger
from lgd_models.workout.projection import recovery_curve
from lgd_models.workout.screening import Findings, screen_defaults, screen_flows

HORIZONS = (12, 24, 36, 48)
PRESENT_VALUES = {
    "recovery": "recoveries",
    "guarantee_recovery": "guarantee_recoveries",
    "cost": "costs",
    "drawing": "drawings",
}
COLUMNS = (
    "default_id",
    "status",
    "realised_lgd",
    "projected_lgd",
    "counterparty_lgd",
    "guarantor_lgd",
    *(f"recovery_{months}m" for months in HORIZONS),
    "exposure_id",
    "obligor_id",
    "default_date",
    "resolution_date",
    "outcome",
    "merged_into",
    "basis",
    "currency",
    "ead_at_default",
    "discount_rate",
    *PRESENT_VALUES.values(),
    "indirect_costs",
    "loss",
)


@dataclass(frozen=True)
class Realised:
    """`workouts` has COLUMNS and `row`, the default's row in its feed.

    A flow has `workout` (a position in them), date, kind, amount and `net`, which is negative for money out.
    """

    workouts: pd.DataFrame
    flows: pd.DataFrame
    findings: pd.DataFrame

    def outstanding(self, positions: Ints, dates: Dates) -> Floats:
        """The EAD at default, less what was recovered and plus what was drawn before each date."""
        pairs = self._pairs(positions, dates)
        before = pairs[(pairs["days"] < 0) & (pairs["kind"] != "cost")]
        repaid = np.bincount(before["case"], weights=before["net"], minlength=len(positions))
        return np.asarray(self.workouts["ead_at_default"].to_numpy()[positions] - repaid, dtype=np.float64)

    def lgd_from(self, positions: Ints, dates: Dates, outstanding: Floats | None = None) -> Floats:
        """The LGD of what was outstanding on a date in default, by the flows from that day on.

        NaN where nothing was outstanding, and after the default date for a workout that has only a `loss`.
        """
        chosen = self.workouts.iloc[positions]
        balance = self.outstanding(positions, dates) if outstanding is None else outstanding
        balance = np.where(rounded(balance) > 0, balance, np.nan)
        pairs = self._pairs(positions, dates).query("days >= 0")
        value = pairs["net"] * discount(
            chosen["discount_rate"].to_numpy()[pairs["case"]], pairs["days"].to_numpy()
        )
        recovered = np.bincount(pairs["case"], weights=value, minlength=len(positions))
        lgd = 1 - recovered / balance + (chosen["indirect_costs"] / chosen["ead_at_default"]).to_numpy()
        at_default = chosen["realised_lgd"].where(as_days(chosen["default_date"]) == dates)
        return np.asarray(np.where(chosen["basis"] == "loss", at_default, lgd), dtype=np.float64)

    def _pairs(self, positions: Ints, dates: Dates) -> pd.DataFrame:
        cases = pd.DataFrame({"case": np.arange(len(positions)), "workout": positions})
        pairs = cases.merge(self.flows, on="workout")
        return pairs.assign(days=days_between(dates[pairs["case"]], as_days(pairs["date"])))


def discount(rate: Floats, days: Floats) -> Floats:
    return (1 + rate) ** -(days / 365)


def realise(defaults: pd.DataFrame, flows: pd.DataFrame, as_of: date, settings: WorkoutSettings) -> Realised:
    """Every usable default up to `as_of`, from the frames that `screening` describes."""
    day, findings = np.datetime64(as_of, "D"), Findings()
    defaults = screen_defaults(defaults, findings)
    book = ledger(defaults, screen_flows(flows, defaults, day, findings), day, settings, findings)
    flows = _discounted(book)
    workouts = _losses(book.defaults, flows, settings)
    workouts = workouts.assign(
        **_recoveries(workouts, flows, day), projected_lgd=_projected(workouts, flows, day)
    )
    return Realised(
        workouts[[*COLUMNS, "row"]], flows[["workout", "date", "kind", "amount", "net"]], findings.frame()
    )


def _discounted(book: Ledger) -> pd.DataFrame:
    flows, owner = book.flows, book.flows["workout"].to_numpy()
    start, rate = as_days(book.defaults["default_date"]), book.defaults["discount_rate"].to_numpy()
    factor = discount(rate[owner], days_between(start[owner], as_days(flows["date"])))
    net = flows["amount"].mask(flows["kind"].isin(["cost", "drawing"]), -flows["amount"])
    share = net * factor / book.defaults["ead_at_default"].to_numpy()[owner]
    return flows.assign(net=net, value=flows["amount"] * factor, share=share)


def _total(flows: pd.DataFrame, column: str, rows: Mask | pd.Series, workouts: int) -> Floats:
    return np.bincount(flows["workout"][rows], flows[column][rows], minlength=workouts).astype(np.float64)


def _losses(defaults: pd.DataFrame, flows: pd.DataFrame, settings: WorkoutSettings) -> pd.DataFrame:
    own, ead = defaults["status"] != "merged", defaults["ead_at_default"]
    by_flows = own & ~defaults["from_loss"]
    sums = pd.DataFrame(
        {
            name: _total(flows, "value", flows["kind"] == kind, len(ead))
            for kind, name in PRESENT_VALUES.items()
        }
    ).where(by_flows, axis="index")
    indirect = (ead * settings.indirect_cost).where(own)
    before_guarantor = ead + sums["drawings"] + sums["costs"] - sums["recoveries"]
    loss = (before_guarantor - sums["guarantee_recoveries"]).where(by_flows, defaults["loss"]) + indirect
    exposed = ead + sums["drawings"].fillna(0) * settings.drawings_in_ccf
    # A guarantor owes what the borrower left unpaid, up to the amount guaranteed.
    claim = (
        defaults["guaranteed"]
        .clip(upper=before_guarantor)
        .where(by_flows)
        .where(defaults["outcome"] != "cured")
    )
    return defaults.assign(
        **sums,
        basis=pd.Series(np.where(by_flows, "flows", "loss"), dtype="str").where(own),
        discount_rate=defaults["discount_rate"].where(by_flows),
        indirect_costs=indirect,
        loss=loss,
        realised_lgd=loss / exposed,
        counterparty_lgd=(before_guarantor + indirect) / exposed,
        guarantor_lgd=1 - sums["guarantee_recoveries"] / claim.where(rounded(claim) > 0),
    )


def _recoveries(workouts: pd.DataFrame, flows: pd.DataFrame, as_of: np.datetime64) -> dict[str, pd.Series]:
    """The discounted net recovery within each horizon (Bastos 2009), once that is known."""
    columns, dates = {}, as_days(flows["date"])
    for months in HORIZONS:
        horizon = add_months(as_days(workouts["default_date"]), months)
        within = _total(flows, "share", dates <= horizon[flows["workout"]], len(workouts))
        known = (workouts["basis"] == "flows") & ((workouts["status"] == "closed") | (horizon <= as_of))
        columns[f"recovery_{months}m"] = pd.Series(within).where(known)
    return columns


def _projected(workouts: pd.DataFrame, flows: pd.DataFrame, as_of: np.datetime64) -> pd.Series:
    is_open, measured = workouts["status"] == "open", (workouts["basis"] == "flows").to_numpy()
    if not (is_open & measured).any():
        return workouts["realised_lgd"].where(is_open)
    start, owner = as_days(workouts["default_date"]), flows["workout"].to_numpy()
    end = as_days(workouts["resolution_date"].fillna(workouts["default_date"].mask(is_open, as_of)))
    age = whole_months(start, end)
    curve = recovery_curve(
        age[measured],
        ~is_open.to_numpy()[measured],
        (np.cumsum(measured) - 1)[owner],
        whole_months(start[owner], as_days(flows["date"])),
        flows["share"].to_numpy(),
    )
    to_come = np.where(measured, curve[np.minimum(age, len(curve) - 1)], 0)
    unrecovered = (
        (1 - workouts["indirect_costs"] / workouts["loss"]).clip(lower=0).where(workouts["loss"] > 0, 0)
    )
    return (workouts["realised_lgd"] * (1 - unrecovered * to_come)).where(is_open)
