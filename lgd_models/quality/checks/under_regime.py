"""What a regime asks of an exposure, and what it would like to know."""

from collections.abc import Mapping, Sequence

import numpy as np

from lgd_models.feeds.columns.cells import mask
from lgd_models.feeds.columns.currencies import ROUGHLY_PER_DOLLAR
from lgd_models.feeds.extract import Extract
from lgd_models.findings import Finding
from lgd_models.quality.checks.rates import Rates
from lgd_models.quality.checks.rows import among
from lgd_models.quality.inspection import MEND, Inspection
from lgd_models.quality.totals import Sums, Totals
from lgd_models.scoring.book import Scorer
from lgd_models.scoring.groups import terms_of_total
from lgd_models.scoring.regulation.regime import CLASSES_UNDER_REGIME, SENIOR_TREATMENTS, TREATMENT_CLASSES
from lgd_models.values import Floats, Ints, Mask

UNDRAWN = ("rows_without_undrawn", "headroom_without_undrawn")


def regulated(version: Ints, versions: Sequence[Scorer]) -> Mask:
    """Whether each exposure's version has a regime."""
    return np.array([*(each.policy.regime is not None for each in versions), False])[version]


def check_classes(feed: Inspection, version: Ints, versions: Sequence[Scorer]) -> None:
    """Some classes are known only to a regime, and a treatment is only for certain classes."""
    classes, under_regime = feed.values("exposure_class"), regulated(version, versions)
    unknown = among(classes, CLASSES_UNDER_REGIME) & (version >= 0) & ~under_regime
    said = "is a class only under a regime. Approve a version whose policy names one."
    feed.add_fault(unknown & ~feed.failing("exposure_class"), "exposure_class", "exposure_class_known", said)
    if not (under_regime.any() and feed.resolve("treatment")):
        return
    treatment, seniority = feed.values("treatment"), feed.values("seniority")
    for name, allowed in TREATMENT_CLASSES.items():
        said = f"is only for the class {' or '.join(allowed)}. {MEND}"
        others = under_regime & among(treatment, [name]) & ~among(classes, allowed)
        feed.add_fault(others, "treatment", "treatment_fits_class", said)
    junior = mask(seniority.is_valid()) & ~among(seniority, ["senior"])
    said = f"is only for a senior exposure. {MEND}"
    contradicting = under_regime & among(treatment, SENIOR_TREATMENTS) & junior
    feed.add_fault(contradicting, "treatment", "treatment_fits_seniority", said)


def flag_large_corporates(
    feed: Inspection, sales: Floats, version: Ints, versions: Sequence[Scorer], rates: Rates
) -> None:
    """`sales` are in the reporting currency."""
    for position, each in enumerate(versions):
        if (regime := each.policy.rules) is None:
            continue
        limit = regime.sales_limit.value
        rate, roughly = rates.usable.get(limit.currency), ""
        if rate is None:
            rate = ROUGHLY_PER_DOLLAR.get(rates.reporting_currency, 1.0) / ROUGHLY_PER_DOLLAR[limit.currency]
            roughly = f" (roughly: fx_rates has no {limit.currency})"
        large = (version == position) & (sales > limit.amount * rate)
        large &= among(feed.values("exposure_class"), ["corporate"])
        large &= ~among(feed.values("treatment"), limit.exempt_treatments)
        said = (
            f"is over {limit.currency} {limit.amount / 1e6:g} million{roughly}, above which a corporate may "
            f"not have an own estimate ({regime.sales_limit.source}). Give it the class large_corporate."
        )
        feed.note(large, "annual_sales", "sales_within_limit", "flagged", said)


def count_missing_undrawn(
    feed: Inspection, amounts: Mapping[str, Floats], rows: Ints, version: Ints, versions: Sequence[Scorer]
) -> Sums:
    """Only where the regime counts undrawn amounts."""
    counts = [bool(each.policy.rules and each.policy.rules.counts_undrawn.value) for each in versions]
    if not any(counts):
        return {}
    headroom = (amounts["facility_limit"] - amounts["ead"])[rows]
    lacking = np.array([*counts, False])[version[rows]] & (headroom > 0)
    lacking &= (np.isnan(feed.numbers("undrawn")) & ~feed.failing("undrawn"))[rows]
    return {UNDRAWN[0]: int(lacking.sum()), UNDRAWN[1]: terms_of_total(headroom[lacking])}


def missing_undrawn(extract: Extract, totals: Totals) -> list[Finding]:
    """Once for the feed."""
    rows, headroom = (totals.get(name, 0) for name in UNDRAWN)
    message = (
        f"{extract.source}: {rows:,} exposures have a facility_limit above their "
        f"EAD, by {headroom:,.0f} in all, and no undrawn amount. Their floors and "
        "foundation LGDs may be too low. Give undrawn, with 0 where there is none."
    )
    said = Finding(
        feed=extract.feed, column="undrawn", rule="undrawn_given", consequence="flagged", message=message
    )
    return [said] if rows else []
