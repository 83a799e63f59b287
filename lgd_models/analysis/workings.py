"""The workings of one exposure's LGD, in the order of the method and in words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from lgd_models.scoring import downturn
from lgd_models.scoring.book import Book
from lgd_models.scoring.collateral import cover_by_class, eligible_values, net_values
from lgd_models.scoring.drivers import guaranteed
from lgd_models.scoring.policy import DriverLookup, Policy
from lgd_models.scoring.regulation import basel
from lgd_models.values import category_key, category_text, column_named, rounded


@dataclass(frozen=True)
class Working:
    """`value` is the step's own figure, and `lgd` the LGD so far."""

    step: str
    value: float
    lgd: float
    why: str


@dataclass(frozen=True)
class Portion:
    """A part of the EAD, with its floor or its supervisory LGD."""

    part: str
    share: float
    lgd: float


def valued_links(book: Book, policy: Policy) -> pd.DataFrame:
    """The links of a book of one exposure, with the policy's terms and what each is worth."""
    terms = [policy.collateral[name] for name in book.links["collateral_type"]]
    foreign = book.links["currency"].astype("str") != book.exposures["currency"].iloc[0]
    return book.links.assign(
        recovery_rate=[each.recovery_rate for each in terms],
        net_value=net_values(book.links, policy),
        basel_class=[each.basel_class for each in terms],
        haircut=pd.Series([each.haircut for each in terms], dtype="float64") + policy.fx_haircut * foreign,
        eligible_value=eligible_values(book, policy),
    )


def steps(
    score: Mapping[str, Any],
    drivers: pd.DataFrame,
    policy: Policy,
    override: float | None,
    in_downturn: float | None = None,
) -> list[Working]:
    """Steps 3 to 7 of a row that a model scored. The figures are the published ones."""
    found: list[Working] = []

    def add(step: str, value: float, lgd: float, why: str) -> None:
        found.append(Working(step, value, lgd, why))

    def add_on(step: str, lookup: DriverLookup, by_grade: str = "") -> None:
        value, why = score[f"addon_{step}"], looked_up(lookup, drivers)
        if by_grade:
            own = float(lookup.of(drivers)[0])
            why = f"{by_grade}, and {own:.2%} more ({why})" if own else by_grade
        add(step, value, found[-1].lgd + value, why)

    def cap() -> None:
        if rounded(found[-1].lgd) > rounded(policy.cap):
            add("cap", policy.cap, policy.cap, "the most that the policy allows")

    def at_least(step: str, value: float) -> None:
        binds = rounded(value) > rounded(found[-1].lgd)
        add(step, value, max(value, found[-1].lgd), "binds" if binds else "does not bind")

    add("model", score["lgd_model"], score["lgd_model"], "the raw prediction")
    add("bucket", score["lgd_bucketed"], score["lgd_bucketed"], _bucket(score["lgd_model"], policy))
    add_on("legal_risk", policy.legal_risk)
    if score["defaulted"]:
        factor = float(policy.default_factor.of(drivers)[0])
        add("default_factor", factor, found[-1].lgd * factor, looked_up(policy.default_factor, drivers))
    cap()
    best = score["lgd_best_estimate"]
    add("best_estimate", best, best, "also the ELBE" if score["defaulted"] else "before downturn and margin")
    for_downturn, for_margin = downturn.reasons(policy, in_downturn)
    add_on("downturn", policy.downturn, for_downturn)
    add_on("moc", policy.moc, for_margin)
    cap()
    if override is not None:
        add("override", override, override, "replaces the figure above")
    at_least("floor", score["lgd_floor"])
    if score["defaulted"]:
        at_least("elbe", score["elbe"])
    return found


def looked_up(lookup: DriverLookup, drivers: pd.DataFrame) -> str:
    if lookup.by is None:
        return "the same for every exposure"
    column = column_named(drivers, lookup.by)
    if column is None or pd.isna(column.iloc[0]):
        return f"{lookup.by} is empty, as for any value that the policy does not list"
    listed = category_key(column.iloc[0]) in map(category_key, lookup.values)
    return f"{lookup.by} is {category_text(column.iloc[0])}" + (
        "" if listed else ", which the policy does not list"
    )


def floor_portions(book: Book, policy: Policy, in_default: bool) -> list[Portion]:
    """The parts whose average is the floor. None where the policy sets no floor."""
    if policy.floors == "none" or (in_default and not policy.floor_defaulted):
        return []
    name = book.exposures["exposure_class"].iloc[0]
    parts = [("guaranteed by a sovereign", float(guaranteed(book, "sovereign")[0]), 0.0)]
    if name in basel.FLAT_FLOOR:
        return _portions(book, parts, f"flat for {name}", basel.FLAT_FLOOR[name])
    parts += _secured(book, policy, basel.SECURED_FLOOR)
    return _portions(book, parts, "unsecured", basel.UNSECURED_FLOOR[name])


def foundation_portions(book: Book, policy: Policy) -> list[Portion]:
    """The parts whose average is the supervisory LGD."""
    name, seniority = book.exposures[["exposure_class", "seniority"]].iloc[0]
    unsecured = (
        basel.SENIOR_FOUNDATION_LGD[name] if seniority == "senior" else basel.SUBORDINATED_FOUNDATION_LGD
    )
    parts = _secured(book, policy, basel.SECURED_FOUNDATION_LGD)
    return _portions(book, parts, f"unsecured, {seniority}", unsecured)


def _secured(book: Book, policy: Policy, lgds: Mapping[str, float]) -> list[tuple[str, float, float]]:
    cover = cover_by_class(book, policy)
    return [(f"secured by {name}", float(cover[name][0]), lgds[name]) for name in basel.COVER_ORDER]


def _portions(book: Book, parts: list[tuple[str, float, float]], rest: str, rest_lgd: float) -> list[Portion]:
    ead, left, portions = float(book.exposures["ead"].iloc[0]), 1.0, []
    for part, amount, lgd in parts if ead > 0 else ():
        portions.append(Portion(part, min(amount / ead, left), lgd))
        left -= portions[-1].share
    return [each for each in (*portions, Portion(rest, left, rest_lgd)) if rounded(each.share) > 0]


def _bucket(prediction: float, policy: Policy) -> str:
    if policy.buckets is None:
        return "no buckets: kept between 0% and 100%"
    bounds = policy.buckets.bounds
    below = [bound for bound in bounds if rounded(bound) <= rounded(prediction)]
    ends = [f"from {bound * 100:g}%" for bound in below[-1:]]
    ends += [f"under {bound * 100:g}%" for bound in bounds[len(below) :][:1]]
    return f"the bucket of predictions {' to '.join(ends)}" if ends else "the only bucket"
