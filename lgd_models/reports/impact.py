"""What a candidate or a shock would change, for an approver."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from lgd_models.analysis.aggregates import bucket_order
from lgd_models.analysis.impact import Change, Migration, ScoreChanges
from lgd_models.reports.blocks import Block, Grid, Headline, Text, spelled_out
from lgd_models.reports.formats import amount, percent, points, signed
from lgd_models.scoring.regulation.materiality import Materiality


@dataclass(frozen=True)
class Impact:
    as_of: date
    run_id: int | None
    """The published run that it is compared with, or None where the date's feeds were read."""
    reporting_currency: str
    synthetic: bool
    candidate: str | None
    versions_before: list[str]
    versions_after: list[str]
    shocks: dict[str, float]
    notes: list[str]
    comparison: ScoreChanges
    materiality: Materiality | None
    """None where a shock is part of the change."""


def impact_blocks(impact: Impact) -> list[Block]:
    comparison = impact.comparison
    blocks = [*_headline(impact), *_materiality(impact)]
    for by, changes in comparison.segments.items():
        blocks += [
            Headline("By status" if by == "defaulted" else f"By {spelled_out(by)}"),
            _by_segment(changes),
        ]
    return [
        *blocks,
        Headline("Exposures by bucket, from the row to the column"),
        _migration(comparison.migration),
    ]


def _headline(impact: Impact) -> Iterator[Block]:
    total, currency = impact.comparison.total, impact.reporting_currency
    was, would_be = total.before, total.after
    shocks = ", ".join(f"{name} {size * 100:+g}%" for name, size in impact.shocks.items())
    subject = " with ".join(filter(None, [impact.candidate, shocks and f"collateral values at {shocks}"]))
    yield Headline(
        f"Impact of {subject} on {impact.as_of}" + (" (synthetic data)" if impact.synthetic else "")
    )
    source = f"as published by run {impact.run_id}" if impact.run_id else "scored from the feeds"
    yield Text(f"Before: {', '.join(impact.versions_before)}, {source}.")
    yield Text(f"After: {', '.join(impact.versions_after)}. Nothing is published.")
    yield from map(Text, impact.notes)
    yield Headline(f"The whole book: {was.exposures:,} exposures, EAD {currency} {amount(was.ead)}")
    rows = [
        ["EAD-weighted LGD", percent(was.lgd), percent(would_be.lgd), points(change(was.lgd, would_be.lgd))]
    ]
    amounts = {
        "Expected loss, indicative": (was.expected_loss, would_be.expected_loss),
        "Risk-weighted assets, indicative": (was.rwa, would_be.rwa),
        "Exposures that fall back": (was.fallbacks, would_be.fallbacks),
    }
    amounts = {name: both for name, both in amounts.items() if None not in both}
    rows += [[name, *map(amount, both), signed(change(*both))] for name, both in amounts.items()]
    yield Grid(["", "Before", "After", "Change"], "lrrr", rows)
    yield Text(f"The LGD rises for {total.raised:,} exposures, and falls for {total.lowered:,}.")
    if was.rwa is None:
        yield Text("The feed has no pd, so there is no expected loss and no risk weight.")
    elif was.rated_ead < was.ead * (1 - 1e-9):
        yield Text(
            f"Expected loss and RWA leave out {currency} {amount(was.ead - was.rated_ead)} of EAD with no pd."
        )


def _materiality(impact: Impact) -> Iterator[Block]:
    if (found := impact.materiality) is None:
        return
    yield Headline("Is it a material change?")
    if found.material is None:
        yield Text("That cannot be told: the thresholds are on risk-weighted assets, and this book has none.")
        return
    scope = f"In its scope ({impact.comparison.in_scope.before.exposures:,} exposures)"
    rows = [
        [name, "-" if moved is None else f"{moved:+.2%}", f"-{threshold:.1%}"]
        for name, moved, threshold in (
            ("The whole book", found.overall_change, found.overall_threshold),
            (scope, found.scope_change, found.scope_threshold),
        )
    ]
    yield Grid(["Risk-weighted assets", "Change", "Threshold"], "lrr", rows)
    verdict = "Material: the fall reaches a threshold" if found.material else "Neither threshold is reached"
    yield Text(f"{verdict} ({found.source}).")
    yield Text(
        "These are this book's indicative figures, not the bank's own totals. "
        "A change can also be material for what it changes, whatever its size."
    )


def change(before: float | None, after: float | None) -> float | None:
    return None if before is None or after is None else after - before


def _by_segment(changes: dict[str, Change]) -> Grid:
    header = ["", "Exposures", "EAD", "LGD before", "LGD after", "Change", "Change in EL", "Change in RWA"]
    rows = [
        [
            *(name, amount(each.before.exposures), amount(each.before.ead)),
            *(
                percent(each.before.lgd),
                percent(each.after.lgd),
                points(change(each.before.lgd, each.after.lgd)),
            ),
            signed(change(each.before.expected_loss, each.after.expected_loss)),
            signed(change(each.before.rwa, each.after.rwa)),
        ]
        for name, each in changes.items()
    ]
    shown = len(header) if any(each.before.rwa is not None for each in changes.values()) else len(header) - 2
    return Grid(header[:shown], "l".ljust(shown, "r"), [row[:shown] for row in rows])


def _migration(moves: Sequence[Migration]) -> Grid:
    counts = {(move.before, move.after): move.exposures for move in moves}
    sources, targets = (sorted(set(ends), key=bucket_order) for ends in zip(*counts, strict=True))
    rows = [
        [row, *(f"{counts[row, to]:,}" if (row, to) in counts else "." for to in targets)] for row in sources
    ]
    return Grid(["", *targets], "l" + "r" * len(targets), rows)
