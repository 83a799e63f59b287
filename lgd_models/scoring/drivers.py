"""Step 2: the drivers that models and lookups see."""

import calendar
from datetime import date

import numpy as np
import pandas as pd

from lgd_models.scoring.book import Book
from lgd_models.scoring.collateral import net_values
from lgd_models.scoring.cover import guarantee_cover
from lgd_models.scoring.groups import categorical, largest_by, mapped, sum_by
from lgd_models.scoring.policy import Policy
from lgd_models.values import Floats, Mask, rounded

# Alons (2013), Table 5.
COVERAGE_CLASSES = list("ABCDEFGHIKLMN")
COVERAGE_FROM = {"C": 1.5, "D": 1.2, "E": 0.9, "F": 0.7, "G": 0.5, "H": 0.3}


def derive(book: Book, policy: Policy) -> pd.DataFrame:
    """The exposures' own columns, with the derived and macro drivers."""
    exposures, ead = book.exposures, book.exposures["ead"].to_numpy()
    net = net_values(book.links, policy)
    net_collateral = np.where(
        np.isnan(ead), np.nan, sum_by(book.links["exposure"].to_numpy(), net, len(book))
    )
    covered = np.minimum(guarantee_cover(book, policy).total, ead)
    net_ead = np.where(rounded(_ratio(covered, ead)) >= 1, 0.0, ead - covered)

    token = rounded(_ratio(net_collateral, ead)) < rounded(policy.min_coverage)
    counted = np.where(token[book.links["exposure"].to_numpy()], 0.0, net)
    coverage = coverage_ratio(np.where(token, 0.0, net_collateral), net_ead, policy.coverage_cap)
    drivers = exposures.assign(
        guaranteed=covered,
        net_ead=net_ead,
        net_collateral=net_collateral,
        coverage_ratio=coverage,
        collateral_type=_collateral_type(book, counted),
        legal_country=_legal_country(book, counted),
        defaulted=defaulted(exposures["default_date"], book.as_of),
        months_in_default=months_in_default(exposures["default_date"], book.as_of),
        provision_ratio=np.where(ead > 0, _ratio(exposures["provision"].to_numpy(), ead), np.nan),
        coverage_class=_coverage_class(book, policy, counted, coverage, net_ead),
        **book.macro,
    )
    return drivers.assign(legal_risk_score=policy.legal_risk_score.of(drivers))


def coverage_ratio(net_collateral: Floats, net_ead: Floats, cap: float) -> Floats:
    """Net collateral per unit of unguaranteed exposure, at most `cap`."""
    # With nothing left unguaranteed the ratio is infinite, so any collateral reaches the cap.
    return np.where(net_collateral == 0, 0.0, np.minimum(_ratio(net_collateral, net_ead), cap))


def defaulted(default_date: pd.Series, as_of: date) -> Mask:
    return np.asarray(default_date.to_numpy("datetime64[D]") <= np.datetime64(as_of))


def months_in_default(default_date: pd.Series, as_of: date) -> Floats:
    """Whole calendar months, and 0 for a performing exposure. From 31 August, 30 September is a month."""
    in_default = defaulted(default_date, as_of)
    days = default_date.to_numpy("datetime64[D]")[in_default]
    months = days.astype("datetime64[M]")
    month_end = as_of.day == calendar.monthrange(as_of.year, as_of.month)[1]
    unfinished = ((days - months).astype(int) + 1 > as_of.day) & (not month_end)
    whole = np.zeros(len(default_date))
    whole[in_default] = (np.datetime64(as_of, "M") - months).astype(int) - unfinished
    return whole


def _ratio(part: Floats, whole: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return part / whole


def _collateral_type(book: Book, net: Floats) -> pd.Series:
    types = sorted({*book.links["collateral_type"].cat.categories, "none"})
    codes = book.links["collateral_type"].cat.set_categories(types).cat.codes.to_numpy()
    largest = largest_by(book.links["exposure"].to_numpy(), codes, net, len(book))
    return categorical(np.where(largest < 0, types.index("none"), largest), types)


def _legal_country(book: Book, net: Floats) -> pd.Series:
    countries = sorted({*book.links["country"].cat.categories, *book.exposures["country"].cat.categories})
    own, theirs = (
        frame["country"].cat.set_categories(countries).cat.codes.to_numpy().astype(np.intp)
        for frame in (book.exposures, book.links)
    )
    exposure, nowhere = book.links["exposure"].to_numpy(), len(countries)
    where = np.where(theirs < 0, own[exposure], theirs)
    largest = largest_by(exposure, np.where(where < 0, nowhere, where), net, len(book))
    return categorical(np.where((largest < 0) | (largest == nowhere), own, largest), countries)


def _coverage_class(book: Book, policy: Policy, net: Floats, coverage: Floats, net_ead: Floats) -> pd.Series:
    def covered_by(types: list[str]) -> Mask:
        among = mapped(book.links["collateral_type"], dict.fromkeys(types, 1.0), 0.0) > 0
        value = sum_by(book.links["exposure"].to_numpy()[among], net[among], len(book))
        return rounded(_ratio(value, net_ead)) >= 1

    financial = [name for name, terms in policy.collateral.items() if terms.basel_class == "financial"]
    seniority, compared = book.exposures["seniority"], rounded(coverage)
    first_that_holds = {
        "A": covered_by(["cash"]),
        "B": covered_by(financial),
        **{name: compared >= start for name, start in COVERAGE_FROM.items()},
        "I": coverage > 0,
        "M": (seniority == "subordinated_structural").to_numpy(),
        "N": (seniority == "subordinated_contractual").to_numpy(),
        "K": (book.exposures["exposure_class"] == "large_corporate").to_numpy(),
    }
    places = [COVERAGE_CLASSES.index(name) for name in first_that_holds]
    codes = np.select(list(first_that_holds.values()), places, COVERAGE_CLASSES.index("L"))
    return categorical(codes, COVERAGE_CLASSES)
