"""Realised LGD: (EAD + drawings + costs - recoveries) / EAD, with each flow discounted to the default."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from lgd_models.config.workout import WorkoutSettings
from lgd_models.values import Floats, Ints, Mask, rounded
from lgd_models.workout.calendar import Dates, add_months, as_days, days_between, whole_weeks
from lgd_models.workout.groups import alike
from lgd_models.workout.ledger import Ledger, ledger
from lgd_models.workout.projection import Histories, Projection, project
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

    A flow has the ledger's columns, `net`, which is negative for money out, and `share`, which is that
    amount discounted to the default, over the EAD.
    """

    workouts: pd.DataFrame
    flows: pd.DataFrame
    findings: pd.DataFrame
    as_of: np.datetime64
    projection: Projection

    def projected_by(self, drivers: pd.DataFrame, within: Ints | None = None) -> "Realised":
        """With each open workout projected from those whose drivers show that they lose alike.

        The index of `drivers` holds positions in the workouts. `within` has a code for each workout, and
        divides the groups further.
        """
        if not self.projection.at_stake.any():
            return self
        closed = self.workouts["realised_lgd"].where(self.workouts["status"] == "closed").to_numpy()
        groups = [alike(drivers, closed), *([] if within is None else [within])]
        projection = _project(self.workouts, self.flows, self.as_of, groups)
        return replace(self, workouts=_with_projection(self.workouts, projection), projection=projection)

    def outstanding(self, positions: Ints, dates: Dates) -> Floats:
        """The EAD at default, less what was recovered and plus what was drawn before each date."""
        pairs = self._pairs(positions, dates)
        before = pairs[(pairs["days"] < 0) & (pairs["kind"] != "cost")]
        repaid = np.bincount(before["case"], weights=before["net"], minlength=len(positions))
        return np.asarray(self.workouts["ead_at_default"].to_numpy()[positions] - repaid, dtype=np.float64)

    def lgd_from(self, positions: Ints, dates: Dates, outstanding: Floats | None = None) -> Floats:
        """The LGD of what was outstanding on a date in default, by the flows from that day on.

        An open workout's flows include those that are projected. NaN where nothing was outstanding,
        and after the default date for a workout that has only a `loss`.
        """
        chosen = self.workouts.iloc[positions]
        balance = self.outstanding(positions, dates) if outstanding is None else outstanding
        balance = np.where(rounded(balance) > 0, balance, np.nan)
        pairs = self._pairs(positions, dates).query("days >= 0")
        value = pairs["net"] * discount(
            chosen["discount_rate"].to_numpy()[pairs["case"]], pairs["days"].to_numpy()
        )
        recovered = np.bincount(pairs["case"], weights=value, minlength=len(positions))
        to_come = _unrecovered(chosen) * self.projection.share[positions]
        waited = days_between(as_days(chosen["default_date"]), dates)
        recovered = recovered + np.where(
            to_come > 0, to_come / discount(chosen["discount_rate"].to_numpy(), waited), 0
        )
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
    projection = _project(workouts, flows, day)
    workouts = _with_projection(workouts.assign(**_recoveries(workouts, flows, day)), projection)
    return Realised(workouts[[*COLUMNS, "row"]], flows, findings.frame(), day, projection)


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


def _unrecovered(workouts: pd.DataFrame) -> Floats:
    """The present value that each open workout has yet to recover. A lone `loss` is taken as final."""
    running = (workouts["status"] == "open") & (workouts["basis"] == "flows")
    return (workouts["loss"] - workouts["indirect_costs"]).clip(lower=0).where(running, 0).to_numpy()


def _project(
    workouts: pd.DataFrame, flows: pd.DataFrame, as_of: np.datetime64, groups: Sequence[Ints] = ()
) -> Projection:
    so_far, amount = workouts["realised_lgd"].to_numpy(), _unrecovered(workouts)
    at_stake = np.divide(
        amount * so_far, workouts["loss"].to_numpy(), out=np.zeros(len(so_far)), where=amount > 0
    )
    return project(_histories(workouts, flows, as_of), so_far, at_stake, groups)


def _histories(workouts: pd.DataFrame, flows: pd.DataFrame, as_of: np.datetime64) -> Histories:
    is_open, by_flows = (workouts["status"] == "open").to_numpy(), (workouts["basis"] == "flows").to_numpy()
    start, owner = as_days(workouts["default_date"]), flows["workout"].to_numpy()
    end = np.where(is_open, as_of, as_days(workouts["resolution_date"].fillna(workouts["default_date"])))
    age = whole_weeks(start, end)
    # A bank that mostly keeps only losses has no other history: all but the loss came back at the end.
    lumps = np.flatnonzero(~is_open & (workouts["basis"] == "loss"))
    if len(lumps) <= (by_flows & ~is_open).sum():
        lumps = lumps[:0]
    came_back = 1 - (workouts["loss"] - workouts["indirect_costs"]) / workouts["ead_at_default"]
    return Histories(
        age=age,
        closed=~is_open,
        observed=by_flows | np.isin(np.arange(len(age)), lumps),
        obligor=pd.factorize(workouts["obligor_id"].fillna(workouts["exposure_id"]), sort=True)[0],
        workout=np.append(owner, lumps),
        week=np.append(whole_weeks(start[owner], as_days(flows["date"])), age[lumps]),
        recovered=np.append(flows["share"], came_back.to_numpy()[lumps]),
    )


def _with_projection(workouts: pd.DataFrame, projection: Projection) -> pd.DataFrame:
    return workouts.assign(projected_lgd=np.where(workouts["status"] == "open", projection.lgd, np.nan))
