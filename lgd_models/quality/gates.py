"""The checks on a night as a whole: its reconciliation, and the gates that a reason can open."""

import math
from collections.abc import Iterator, Mapping
from datetime import date

from lgd_models.config.quality import QualitySettings
from lgd_models.findings import Finding
from lgd_models.quality.totals import Totals
from lgd_models.values import rounded

MIN_ROWS = 100
MAX_SCALE = 300
ABOUT_A_THOUSAND = (500, 2000)
ACCEPT = "Have the feed corrected or, if it is right, run again with --accept REASON."
_AGAINST_EAD = {
    "collateral_value": ("collateral", "Collateral value"),
    "prior_liens": ("collateral", "Prior liens"),
    "guarantees": ("guarantees", "Guarantees"),
    "defaulted_ead": ("exposures", "Defaulted EAD"),
}


def reconciliation(totals: Totals) -> Iterator[Finding]:
    """Rows and EAD read equal those scored, plus those rejected or counted once."""
    for what, scored in (("rows", "exposures"), ("ead", "ead")):
        read = totals[f"{what}_read"]
        accounted = totals[scored] + totals[f"{what}_rejected"] + totals[f"{what}_counted_once"]
        if not math.isclose(read, accounted, rel_tol=1e-12, abs_tol=1e-6):
            yield Finding(
                feed="exposures",
                rule="reconciliation",
                value=f"{accounted:.2f}",
                message=f"Reconciling {what} fails: {read:,.2f} read, {accounted:,.2f} accounted for. "
                "Run the date again; if it fails again, report it as a defect.",
            )


def closed(
    totals: Totals,
    rows: Mapping[str, tuple[int, int]],
    earlier: tuple[date, Totals] | None,
    settings: QualitySettings,
) -> list[Finding]:
    """The gates that stop a night. `earlier` is the nearest published date before it, with its totals."""
    return [
        *bad_share(totals, rows, settings),
        *(change(totals, earlier[1], earlier[0], settings) if earlier else ()),
        *scale(totals, earlier[1] if earlier else {}),
    ]


def bad_share(
    totals: Totals, rows: Mapping[str, tuple[int, int]], settings: QualitySettings
) -> Iterator[Finding]:
    """`rows` has, for each feed, the number of its bad rows and of all its rows."""
    limit = settings.max_bad_share
    # A book with no usable EAD at all has no share of EAD to go by, so its rows decide.
    part, whole = ("fallback_ead", "ead") if totals["ead"] else ("fallback_exposures", "exposures")
    shares = [("exposures", totals[part] / totals[whole], "of EAD fell back")]
    shares += [
        (feed, bad / count, f"of the rows of {feed} fell back, were rejected or were not recognised")
        for feed, (bad, count) in rows.items()
        if count >= MIN_ROWS
    ]
    for feed, share, what in shares:
        if _over(share, limit):
            message = f"{share:.1%} {what}, and max_bad_share is {limit:.1%}. {ACCEPT}"
            yield Finding(feed=feed, rule="max_bad_share", value=f"{share:.6f}", message=message)


def change(totals: Totals, before: Totals, since: date, settings: QualitySettings) -> Iterator[Finding]:
    measures = {"exposures": ("exposures", "The number of exposures"), "ead": ("exposures", "Total EAD")}
    for name, (feed, title) in (measures | _AGAINST_EAD).items():
        moved, base = abs(totals[name] - before[name]), before["ead" if name in _AGAINST_EAD else name]
        share = moved / base if base else math.inf if moved else 0.0
        if _over(share, settings.max_change):
            of = " of that date's EAD" if name in _AGAINST_EAD else ""
            yield Finding(
                feed=feed,
                column=name,
                rule="max_change",
                value=f"{totals[name]:.2f}",
                message=f"{title} went from {before[name]:,.0f} on {since} to {totals[name]:,.0f}: "
                f"a change of {share:.1%}{of}, and max_change is {settings.max_change:.1%}. {ACCEPT}",
            )


def scale(totals: Totals, before: Totals) -> Iterator[Finding]:
    """Amounts a thousand times off, by the typical amount per unit of EAD. Once accepted, it is normal.

    Also by their totals: prior liens that shrink so are often too small a part of EAD for max_change.
    """
    for name in ("collateral_value", "prior_liens", "guarantees"):
        (feed, title), (low, high) = _AGAINST_EAD[name], sorted((totals[name], before.get(name, 0.0)))
        if ABOUT_A_THOUSAND[0] * low < high < ABOUT_A_THOUSAND[1] * low:
            yield Finding(
                feed=feed,
                column=name,
                rule="scale",
                value=f"{totals[name]:.2f}",
                message=f"{title} went from {before[name]:,.0f} to {totals[name]:,.0f}, so one of the two "
                f"dates may be a thousand times off. {ACCEPT}",
            )
    for feed in ("collateral", "guarantees"):
        ratio, usual = totals.get(f"{feed}_per_ead", 1.0), before.get(f"{feed}_per_ead", 1.0)
        if min(abs(math.log(ratio)), abs(math.log(ratio / usual))) > math.log(MAX_SCALE):
            yield Finding(
                feed=feed,
                rule="scale",
                value=f"{ratio:.6g}",
                message=f"A typical amount in {feed} is {ratio:,.4g} times its exposure's EAD, so "
                f"one of the two feeds may be a thousand times off. {ACCEPT}",
            )


def _over(share: float, limit: float) -> bool:
    return bool(rounded(share) > rounded(limit))
