"""From screened defaults and flows to workouts, each with every flow that its LGD counts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lgd_models.config.workout import WorkoutSettings
from lgd_models.values import Ints, Mask, rounded
from lgd_models.workout.calendar import add_months, as_days
from lgd_models.workout.chains import Chains, unexplained_falls
from lgd_models.workout.screening import COLLATERAL_COLUMNS, KINDS, Findings

TIMED_OUT = "timed_out"


@dataclass(frozen=True)
class Ledger:
    """`defaults` are the usable ones.

    A flow has `workout` (a position in them), date, kind, amount and COLLATERAL_COLUMNS.
    """

    defaults: pd.DataFrame
    flows: pd.DataFrame


def ledger(
    defaults: pd.DataFrame,
    flows: pd.DataFrame,
    as_of: np.datetime64,
    settings: WorkoutSettings,
    findings: Findings,
) -> Ledger:
    chains = Chains.of(_as_known(defaults, as_of, settings))
    links = chains.defaults
    flows = flows.assign(link=pd.Index(links["default_id"]).get_indexer(flows["default_id"]))
    flows = flows[flows["link"] >= 0]
    later = flows["date"] > as_of
    has_later = _owners(flows[later], len(links))
    flows = _in_time(chains, flows[~later], findings)
    has_flows = _owners(flows, len(links))
    # A bank with no cash flows often has no resolution dates either. A later flow shows a running workout.
    ended = links["loss"].notna() | links["outcome"].notna()
    undated = links["resolution_date"].isna() & ~links["resolves_later"] & ~has_later
    links["closed"] = links["resolution_date"].notna() | (undated & ended & ~has_flows)
    links["by_loss"] = chains.is_last & ~has_flows & links["loss"].notna() & (links["closed"] | ~has_later)
    links["from_loss"] = (chains.total(links["by_loss"]) > 0) & (chains.total(has_flows) == 0)
    _judge(chains, flows, has_flows, findings)
    kept = ["link", "date", "kind", "amount", *COLLATERAL_COLUMNS]
    flows = pd.concat([flows[kept], *_implied(chains, flows, findings)])
    _judge_chains(chains, flows, findings)
    usable = ~links["bad"].to_numpy()
    workouts = _time_out(_one_outcome(chains), as_of, settings)[usable].reset_index(drop=True)
    owner = chains.first[flows["link"]]
    flows = flows.drop(columns="link").assign(workout=(np.cumsum(usable) - 1)[owner])[usable[owner]]
    # Sums of floats depend on their order, and the order of a feed's rows must not matter.
    return Ledger(workouts, flows.sort_values(["workout", "date", "amount"], ignore_index=True))


def _as_known(defaults: pd.DataFrame, as_of: np.datetime64, settings: WorkoutSettings) -> pd.DataFrame:
    known = defaults[~(defaults["default_date"] > as_of)]
    later = known["resolution_date"] > as_of
    rate = np.nan if settings.discount_rate is None else settings.discount_rate
    return known.assign(
        resolves_later=later,
        resolution_date=known["resolution_date"].mask(later),
        outcome=known["outcome"].astype("str").mask(later),
        currency=known["currency"].astype("str"),
        discount_rate=known["discount_rate"].fillna(rate),
    )


def _owners(flows: pd.DataFrame, defaults: int) -> Mask:
    return np.asarray(np.bincount(flows["link"], minlength=defaults) > 0)


def _in_time(chains: Chains, flows: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Without the flows from before the default, which its EAD has taken into account."""
    links, link = chains.defaults, flows["link"].to_numpy()
    early = flows["date"] < links["default_date"].to_numpy()[chains.first[link]]
    message = "is before the default, so the flow does not count. Correct the date if it should."
    findings.add("cashflows", flows[early & ~flows["bad"]], "date", "flow_before_default", message)
    cure = links["resolution_date"].where((links["outcome"] == "cured") & chains.is_last).to_numpy()[link]
    twice = (flows["date"] > cure) & (flows["kind"] == "recovery") & ~flows["bad"]
    message = "is after the cure, so the recovery counts on top of cured_amount. Remove it if it is in that."
    findings.add("cashflows", flows[twice], "date", "recovery_after_cure", message, "flagged")
    return flows[~early]


def _judge(chains: Chains, flows: pd.DataFrame, has_flows: Mask, findings: Findings) -> None:
    links = chains.defaults
    cured = links["outcome"] == "cured"
    needs_cure = cured & ~links["by_loss"] & ~links["from_loss"]
    no_evidence = (chains.total(has_flows) == 0) & links["loss"].isna() & ~cured
    foreign = links["currency"] != links["currency"].to_numpy()[chains.first]
    checks: list[tuple[Mask | pd.Series, tuple[str, str, str]]] = [
        (
            _owners(flows[flows["bad"]], len(links)),
            ("default_id", "unusable_flow", "has an unusable cash flow, so its loss is not known."),
        ),
        (
            needs_cure & links["cured_amount"].isna(),
            ("cured_amount", "cure_without_amount", "is empty for a cure. Give the amount outstanding."),
        ),
        (
            needs_cure & links["closed"] & links["resolution_date"].isna(),
            ("resolution_date", "cure_without_date", "is empty for a cure. Give its date."),
        ),
        (
            chains.is_last & links["closed"] & no_evidence & (links["outcome"] != "written_off"),
            ("default_id", "no_evidence", "is closed with no flows, cure or loss. Add one of them."),
        ),
        (
            chains.merged & foreign,
            ("currency", "currency", "is not that of the default it merges with. Give both in one."),
        ),
    ]
    for wrong, (column, rule, message) in checks:
        findings.spoil("defaults", links, wrong, column, rule, message)
    doubts: list[tuple[Mask | pd.Series, tuple[str, str, str]]] = [
        (
            chains.overlapping(),
            ("default_date", "overlap", "falls in another default of the exposure. Both count."),
        ),
        (
            ~links["closed"] & links["outcome"].notna(),
            ("outcome", "outcome_without_date", "has no resolution date, so the workout counts as open."),
        ),
    ]
    for doubtful, (column, rule, message) in doubts:
        findings.add("defaults", links[doubtful & ~links["bad"]], column, rule, message, "flagged")


def _implied(chains: Chains, flows: pd.DataFrame, findings: Findings) -> list[pd.DataFrame]:
    """The recoveries that are not cash flows."""
    links = chains.defaults
    measured = ~links["from_loss"]
    falls = pd.Series(unexplained_falls(chains, flows))
    message = "is above the amount that was cured, and the LGD leaves the rise out. Add it as a drawing."
    rose = measured & ~links["bad"] & (rounded(falls) < 0)
    findings.add("defaults", links[rose], "ead_at_default", "rise_since_cure", message, "flagged")
    cured = (links["outcome"] == "cured") & chains.is_last & links["closed"] & ~links["by_loss"]
    recoveries = [
        (cured, "resolution_date", links["cured_amount"]),
        (falls > 0, "default_date", falls),
        # A merged default that has only a loss, after one with flows: all but that loss came back.
        (links["by_loss"], "default_date", links["ead_at_default"] - links["loss"]),
    ]
    kind = pd.Categorical(["recovery"] * len(links), categories=KINDS)
    return [
        pd.DataFrame({"link": links.index, "date": links[day], "kind": kind, "amount": amount})[
            rows & measured
        ]
        for rows, day, amount in recoveries
    ]


def _judge_chains(chains: Chains, flows: pd.DataFrame, findings: Findings) -> None:
    links, first = chains.defaults, ~chains.merged
    no_rate = first & (chains.total(_owners(flows, len(links))) > 0) & links["discount_rate"].isna()
    message = (
        "is empty, so the flows have no rate. Fill it, or set discount_rate under [workout] in lgd.toml."
    )
    findings.spoil("defaults", links, no_rate, "discount_rate", "no_discount_rate", message)
    message = "takes in a later default that is unusable, so its loss is not known."
    spoilt = first & (chains.total(links["bad"]) > 0)
    findings.spoil("defaults", links, spoilt, "default_id", "unusable_merger", message)


def _one_outcome(chains: Chains) -> pd.DataFrame:
    """The first default of each chain with the outcome of the last, and the others as merged."""
    links = chains.defaults
    last: Ints = np.flatnonzero(chains.is_last)[chains.number]
    ending = links.iloc[last].reset_index(drop=True)
    first = pd.Series(~chains.merged)
    return links.assign(
        status=np.select([chains.merged, ending["closed"]], ["merged", "closed"], "open"),
        merged_into=pd.Series(links["default_id"].array[chains.first]).mask(first),
        resolution_date=ending["resolution_date"].where(first),
        outcome=ending["outcome"].where(first & ending["closed"]),
        loss=chains.total(links["loss"].fillna(0)),
    )


def _time_out(workouts: pd.DataFrame, as_of: np.datetime64, settings: WorkoutSettings) -> pd.DataFrame:
    """A workout past the maximum recovery period counts as closed (EBA/GL/2017/16, paragraph 156)."""
    if settings.max_recovery_months is None:
        return workouts
    limit = add_months(as_days(workouts["default_date"]), settings.max_recovery_months)
    past = (workouts["status"] == "open") & (limit <= as_of)
    return workouts.assign(
        status=workouts["status"].mask(past, "closed"),
        outcome=workouts["outcome"].mask(past, TIMED_OUT),
        resolution_date=workouts["resolution_date"].mask(past, limit.astype("datetime64[s]")),
    )
