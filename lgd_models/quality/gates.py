"""The checks on a night's totals: its reconciliation, and the gates that a reason can open."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from lgd_models.config.quality import QualitySettings
from lgd_models.findings import Finding
from lgd_models.quality.incidents import Incident
from lgd_models.quality.totals import Totals
from lgd_models.values import rounded

MIN_ROWS = 100
MAX_SCALE = 300
ABOUT_A_THOUSAND = (500, 2000)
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


def bad_share(
    totals: Totals, rows: Mapping[str, tuple[int, int]], settings: QualitySettings, unread_ead: float = 0.0
) -> Iterator[Incident]:
    """`rows` has, for each feed, the number of its bad rows and of all its rows.

    `unread_ead` is the last known EAD of the exposures whose EAD cannot be used.
    """
    fallen, ead = totals["fallback_ead"] + unread_ead, totals["ead"] + unread_ead
    # A book with no usable EAD at all has no share of EAD to go by, so its rows decide.
    share = fallen / ead if ead else totals["fallback_exposures"] / totals["exposures"]
    unread = (
        f", counting {unread_ead:,.0f} of unreadable EADs at their last known value" if unread_ead else ""
    )
    shares = [("exposures", share, f"of EAD fell back{unread}", int(totals["fallback_exposures"]))]
    shares += [
        (feed, bad / count, f"of the rows of {feed} fell back, were rejected or were not recognised", bad)
        for feed, (bad, count) in rows.items()
        if count >= MIN_ROWS
    ]
    for feed, part, what, bad in shares:
        if _over(part, settings.max_bad_share):
            yield Incident(
                feed=feed,
                rule="max_bad_share",
                value=f"{part:.6f}",
                what=f"{part:.1%} {what}, and max_bad_share is {settings.max_bad_share:.1%}.",
                rows=bad,
                ead=fallen if feed == "exposures" else None,
                share=share if feed == "exposures" else None,
            )


def bad_share_of_source(source: str, totals: Totals, settings: QualitySettings) -> Iterator[Incident]:
    """A small source can be spoiled throughout, and still be a small part of the book."""
    if totals["exposures"] >= MIN_ROWS:
        rows = {"exposures": (int(totals["fallback_exposures"]), int(totals["exposures"]))}
        for gate in bad_share(totals, rows, settings):
            yield replace(gate, source=source, what=f"Source {source}: {gate.what}", share=None)


def change(
    totals: Totals, before: Totals, since: object, settings: QualitySettings, expected: Totals | None = None
) -> Iterator[Incident]:
    """`expected` are the earlier totals after what is no fault: new rates, new rules and time."""
    measures = {"exposures": ("exposures", "The number of exposures"), "ead": ("exposures", "Total EAD")}
    for name, (feed, title) in (measures | _AGAINST_EAD).items():
        if name not in totals:
            continue
        share = _moved(name, totals, before)
        if _over(min(share, _moved(name, totals, {**before, **(expected or {})})), settings.max_change):
            of = " of that date's EAD" if name in _AGAINST_EAD else ""
            yield Incident(
                feed=feed,
                column=name,
                rule="max_change",
                value=f"{totals[name]:.2f}",
                what=f"{title} went from {before[name]:,.0f} on {since} to {totals[name]:,.0f}: "
                f"a change of {share:.1%}{of}, and max_change is {settings.max_change:.1%}.",
            )


def scale(totals: Totals, before: Totals) -> Iterator[Incident]:
    """Totals that are a thousand times off. Prior liens are often too small a part of EAD for max_change."""
    for name in ("collateral_value", "prior_liens", "guarantees"):
        (feed, title), (low, high) = _AGAINST_EAD[name], sorted((totals[name], before[name]))
        if ABOUT_A_THOUSAND[0] * low < high < ABOUT_A_THOUSAND[1] * low:
            yield Incident(
                feed=feed,
                column=name,
                rule="scale",
                value=f"{totals[name]:.2f}",
                what=f"{title} went from {before[name]:,.0f} to {totals[name]:,.0f}, so one of the two "
                "dates may be a thousand times off.",
            )


def typical_amounts(totals: Totals, before: Totals) -> Iterator[Incident]:
    """Amounts a thousand times off, by the typical amount per unit of EAD. Once accepted, it is normal."""
    for feed in ("collateral", "guarantees"):
        ratio, usual = totals.get(f"{feed}_per_ead", 1.0), before.get(f"{feed}_per_ead", 1.0)
        if min(abs(math.log(ratio)), abs(math.log(ratio / usual))) > math.log(MAX_SCALE):
            yield Incident(
                feed=feed,
                rule="scale",
                value=f"{ratio:.6g}",
                what=f"A typical amount in {feed} is {ratio:,.4g} times its exposure's EAD, so "
                "one of the two feeds may be a thousand times off.",
            )


def _moved(name: str, totals: Totals, before: Totals) -> float:
    moved, base = abs(totals[name] - before[name]), before["ead" if name in _AGAINST_EAD else name]
    return moved / base if base else math.inf if moved else 0.0


def _over(share: float, limit: float) -> bool:
    return bool(rounded(share) > rounded(limit))
