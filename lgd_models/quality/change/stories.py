"""Says what happened once: folds into an incident the others, and the totals, that it explains."""

from collections.abc import Sequence
from dataclasses import replace

from lgd_models.quality.change.kinds import KINDS
from lgd_models.quality.incidents import Incident, gravity

_MADE_OF = {
    "ead": ("ead", "currency"),
    "defaulted_ead": ("ead", "currency", "default_date"),
    "collateral_value": ("market_value", "collateral_value", "currency"),
    "prior_liens": ("prior_liens", "currency"),
    "guarantees": ("amount", "guarantees", "currency"),
}
_FOLLOWERS = ("rows_arrived", "rows_refused", "fell_back", "lgds_fell")
"""What other changes bring with them, and what adds nothing to their account."""


def told_once(changes: Sequence[Incident], closed_totals: Sequence[Incident]) -> list[Incident]:
    """The gravest first. One that explains a closed total takes that gate's rule, which scripts know."""
    told: list[Incident] = []
    # Each incident as it came, with the place of the account that it is part of.
    parts: list[tuple[Incident, int]] = []
    for change in sorted(changes, key=lambda each: (-gravity(each.level), each.rule in _FOLLOWERS)):
        cause = next((place for each, place in parts if _explains(each, change)), len(told))
        parts.append((change, cause))
        if cause == len(told):
            told.append(change)
        elif change.rule not in (*_FOLLOWERS, "columns_swapped"):
            told[cause] = replace(told[cause], effects=[*told[cause].effects, f"Also {change.what}"])
    for total in closed_totals:
        cause = next((place for each, place in parts if _moves(each, total)), len(told))
        if cause == len(told):
            parts.append((total, cause))
            told.append(total)
            continue
        first = told[cause]
        if first.rule in KINDS and total.level == "gate" and total.feed == first.feed:
            first = replace(first, rule=total.rule, column=first.column or total.column, value=total.value)
        level = max(first.level, total.level, key=gravity)
        told[cause] = replace(first, level=level, effects=[*first.effects, total.what])
    return sorted(told, key=lambda each: (-gravity(each.level), -(each.ead or 0)))


def _is_about_the_book(incident: Incident) -> bool:
    """Whether exposures have left or arrived, and with them all that secures them."""
    kind = KINDS.get(incident.rule)
    moved = kind.story in ("left", "arrived") if kind else incident.column == "exposures"
    return incident.feed == "exposures" and moved


def _explains(cause: Incident, change: Incident) -> bool:
    """`cause` is at least as grave."""
    if "file_repeated" in (cause.rule, change.rule):
        return False
    if change.rule == "lgds_fell":
        return True
    if change.rule == "rows_arrived":
        return _is_about_the_book(cause)
    if change.rule == "rows_refused":
        # Links that no longer agree about a changed column are refused, and so are those of a bad exposure.
        same_feed = cause.feed == change.feed and cause.column is not None
        brings_it = same_feed or _is_about_the_book(cause) or cause.rule == "fell_back"
        return brings_it and cause.level != "finding"
    if change.rule == "fell_back":
        return (
            cause.feed == "exposures"
            and cause.column is not None
            and 2 * (cause.ead or 0) > (change.ead or 0)
        )
    swapped = cause.rule == change.rule == "columns_swapped" and cause.feed == change.feed
    return swapped or (bool(cause.ead) and cause.ead == change.ead)


def _moves(cause: Incident, total: Incident) -> bool:
    if cause.level == "finding" or cause.rule in ("file_repeated", "lgds_fell"):
        return False
    if total.rule == "max_bad_share":
        if cause.feed == total.feed:
            return cause.rule in (
                "max_bad_share",
                "fell_back",
                "rows_refused",
                "column_emptied",
                "columns_swapped",
            )
        return total.feed != "exposures" and (_is_about_the_book(cause) or cause.rule == "fell_back")
    if _is_about_the_book(cause):
        return True
    if total.column is None:
        return cause.rule in ("values_rescaled", "scale") and cause.feed in (total.feed, "exposures")
    if cause.rule in ("fell_back", "max_bad_share") and cause.feed == "exposures":
        return total.column != "exposures"
    return cause.feed == total.feed and cause.column in (None, *_MADE_OF.get(total.column, ()))
