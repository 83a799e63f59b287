"""The workings of one exposure's LGD, in the order of the method and in words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lgd_models.scoring import downturn
from lgd_models.scoring.book import Book
from lgd_models.scoring.collateral import net_values
from lgd_models.scoring.cover import ExposureCover
from lgd_models.scoring.policy import DriverLookup, Policy
from lgd_models.scoring.regulation.basel import BASEL
from lgd_models.scoring.regulation.floors import PartedLgd, floor_parts, foundation_parts, has_floor
from lgd_models.scoring.regulation.regime import Regime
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
    """A part of the exposure value, with its floor or its supervisory LGD."""

    part: str
    share: float
    lgd: float
    source: str
    """The article that gives the figure."""


def valued_links(book: Book, policy: Policy, cover: ExposureCover) -> pd.DataFrame:
    """The links of a book, with the policy's terms and what scoring found each to be worth."""
    terms = [policy.collateral[name] for name in book.links["collateral_type"]]
    return book.links.assign(
        recovery_rate=[each.recovery_rate for each in terms],
        net_value=net_values(book.links, policy),
        basel_class=[each.basel_class for each in terms],
        eligible_value=cover.items.eligible_value,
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


def floor_portions(book: Book, policy: Policy, cover: ExposureCover, in_default: bool) -> list[Portion]:
    """The parts whose average is the floor of a book's one exposure. None where the policy sets no floor."""
    if not has_floor(np.array(in_default), policy):
        return []
    regime, name = policy.rules or BASEL, book.exposures["exposure_class"].iloc[0]
    flat, factor = name in regime.flat_floor.value, regime.specialised_floor_factor
    eased = _treatment(book) == "specialised_lending" and factor.value.on(book.as_of) != 1
    by_factor = f", times {factor.value.on(book.as_of):g} ({factor.source})" if eased else ""
    rest = (
        (f"flat for {name}", regime.flat_floor.source)
        if flat
        else ("unsecured", regime.unsecured_floor.source)
    )
    words = {
        "sovereign": ("guaranteed by a sovereign", regime.exempts_sovereign_cover.source),
        "unsecured": (rest[0], rest[1] + by_factor),
    }
    return _portions(floor_parts(book, policy, cover), words, regime.secured_floor.source + by_factor)


def foundation_portions(book: Book, policy: Policy, cover: ExposureCover) -> list[Portion]:
    """The parts whose average is the supervisory LGD of a book's one exposure."""
    regime, seniority = policy.rules or BASEL, book.exposures["seniority"].iloc[0]
    rest = (
        f"unsecured, {seniority}",
        (regime.senior_lgd if seniority == "senior" else regime.subordinated_lgd).source,
    )
    if policy.regime and _treatment(book) in regime.treatment_lgd.value:
        rest = (f"unsecured, {_treatment(book)}", regime.treatment_lgd.source)
    return _portions(foundation_parts(book, policy, cover), {"unsecured": rest}, regime.secured_lgd.source)


def why_foundation(book: Book, policy: Policy) -> str:
    name, regime = book.exposures["exposure_class"].iloc[0], policy.rules
    if regime and name in regime.foundation_classes.value:
        return f"The class {name} may not use own estimates ({regime.foundation_classes.source})"
    if regime and _treatment(book) in regime.foundation_treatments.value:
        return (
            f"The treatment {_treatment(book)} has a supervisory LGD ({regime.foundation_treatments.source})"
        )
    return f"The class {name} may not use own estimates"


def sources(regime: Regime) -> dict[str, str]:
    """The articles behind the figures of protection."""
    return {
        "exposure value": regime.counts_undrawn.source,
        "supervisory haircuts": regime.haircuts.source,
        "collateral in another currency": regime.collateral_currency_haircut.source,
        "leased assets": regime.leased_haircut_factor.source,
        "maturity factor": regime.mismatch.source,
        "guarantees in another currency": regime.guarantee_currency_haircut.source,
    }


def _treatment(book: Book) -> str:
    return str(book.regime_columns["treatment"].iloc[0])


def _portions(parted: PartedLgd, words: Mapping[str, tuple[str, str]], of_secured: str) -> list[Portion]:
    portions = []
    for part, shares in parted.shares.items():
        name, source = words.get(part, (f"secured by {part}", of_secured))
        portions.append(Portion(name, float(shares[0]), float(parted.lgds[part][0]), source))
    return [each for each in portions if rounded(each.share) > 0]


def _bucket(prediction: float, policy: Policy) -> str:
    if policy.buckets is None:
        return "no buckets: kept between 0% and 100%"
    bounds = policy.buckets.bounds
    below = [bound for bound in bounds if rounded(bound) <= rounded(prediction)]
    ends = [f"from {bound * 100:g}%" for bound in below[-1:]]
    ends += [f"under {bound * 100:g}%" for bound in bounds[len(below) :][:1]]
    return f"the bucket of predictions {' to '.join(ends)}" if ends else "the only bucket"
