"""Wrong results that a release has put right. Where a stored date no longer replays, they say why."""

from collections.abc import Callable, Collection
from dataclasses import dataclass


@dataclass(frozen=True)
class ReplayEvidence:
    """What a replay that differs has seen."""

    columns: Collection[str]
    """Those of the scores that differ."""
    rules: Collection[str]
    """Those that have findings, or that block, when the archive is validated again."""
    excused: bool
    """Whether a row that fell back is now only flagged, for the same finding."""
    scoped: Collection[str]
    """The keys of the versions' scopes."""
    rates_differ: bool
    own_rules_differ: bool
    """Whether the home's own rules now have more or fewer findings."""


@dataclass(frozen=True)
class Correction:
    name: str
    release: str
    """The first that has it."""
    change: str
    shows_in: Callable[[ReplayEvidence], bool]


CORRECTIONS = (
    Correction(
        "unused fields",
        "0.2.0",
        "An unusable value in a field that the LGD does not use, such as a negative maturity_years, "
        "no longer makes an exposure fall back.",
        lambda seen: seen.excused,
    ),
    Correction(
        "PD of 1",
        "0.2.0",
        "A performing exposure with a PD of 1 has no risk weight, where it had one of 0.",
        lambda seen: "pd_agrees_with_default" in seen.rules and "risk_weight" in seen.columns,
    ),
    Correction(
        "scopes",
        "0.2.0",
        "A scope on Defaulted, in any spelling, goes by default_date, and one on a column that the feed "
        "lacks blocks the night. Both matched nothing.",
        lambda seen: (
            "scope_column_present" in seen.rules or (bool(seen.scoped) and "model_version" in seen.columns)
        ),
    ),
    Correction(
        "exchange rates",
        "0.2.0",
        "A table of rates on another base, and a first rate that is far off, are refused, and a right rate "
        "after a wrong one is accepted.",
        lambda seen: seen.rates_differ,
    ),
    Correction(
        "the home's own rules",
        "0.2.0",
        "A home's own rule gives the verdict that Great Expectations gives on a plain frame. A row_condition "
        "on a coded column and a set of numeric identifiers never matched, and some rules on dates and on "
        "pairs of codes failed good rows.",
        lambda seen: seen.own_rules_differ,
    ),
)


def since(release: str) -> list[Correction]:
    return [each for each in CORRECTIONS if _numbers(each.release) > _numbers(release)]


def _numbers(release: str) -> list[int]:
    return [int(part) for part in release.split(".")[:3] if part.isdigit()]
