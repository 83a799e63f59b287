"""The nightly report."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import accumulate, pairwise

from lgd_models.reports.blocks import (
    Banner,
    Bar,
    Block,
    Cell,
    Field,
    Form,
    Heading,
    Link,
    Links,
    Table,
    Text,
    Tiles,
    Tone,
    as_html,
)
from lgd_models.reports.findings import Kind, Listed, counts, messages
from lgd_models.reports.formats import amount, percent, points, signed
from lgd_models.reports.runs import RunFacts, caveats, origin
from lgd_models.scoring.aggregates import Figures
from lgd_models.scoring.movement import Mover, Part
from lgd_models.scoring.summary import Step, Summary

CAUSES = {
    "closed": "Closed exposures",
    "fallbacks": "Into or out of fallback",
    "exchange_rates": "Exchange rates",
    "balances": "Balances",
    "collateral": "Collateral",
    "guarantees": "Guarantees",
    "overrides": "Overrides",
    "new": "New exposures",
    "new_defaults": "New defaults",
    "cures": "Cures",
    "other_drivers": "Other drivers",
    "model_or_policy": "Model or policy",
}
_STEPS = {
    "model": "The model's prediction",
    "bucket": "Buckets",
    "legal_risk": "Legal-risk add-on",
    "default_factor": "Default factor and cap, to the best estimate",
    "downturn": "Downturn add-on",
    "moc": "Margin of conservatism",
    "cap": "Cap",
    "overrides": "Overrides",
    "floor": "Floors",
    "elbe": "At least the ELBE",
    "foundation_and_fallback": "Adding foundation and fallback rows",
}
_SEGMENTS = {
    "exposure_class": "Exposure class",
    "collateral_type": "Main collateral",
    "method": "Method",
    "defaulted": "Status",
    "model_version": "Model version",
}


@dataclass(frozen=True)
class Feed:
    feed: str
    source: str
    rows_read: int
    rows: int
    sha256: str


@dataclass(frozen=True)
class Movement:
    since: date
    since_run_id: int
    lgd_before: float | None
    lgd_after: float | None
    parts: list[Part]
    movers: list[Mover]
    problem: str | None
    """Why there are no parts."""

    @property
    def change(self) -> float | None:
        return None if self.lgd_before is None or self.lgd_after is None else self.lgd_after - self.lgd_before


@dataclass(frozen=True)
class Report:
    run: RunFacts
    reconciliation: dict[str, float]
    feeds: list[Feed]
    summary: Summary | None
    """None for a run that published nothing."""
    movement: Movement | None
    findings: list[Kind]
    examples: list[Listed]
    alert_lgd_move: float | None


def page(report: Report, data_docs: str | None, in_ui: bool = False) -> str:
    """`data_docs` is their address. Only in the UI are there other pages to link to."""
    run, summary = report.run, report.summary
    blocks: list[Block] = [
        Form("report", [Field("as_of", "As of", str(run.as_of_date), "date")], "Show")
    ] * in_ui
    blocks += [*caveats(run), *_headline(report)]
    blocks.append(Text(f"{origin(run)} Model versions: {run.model_versions or 'none'}.", muted=True))
    if summary:
        blocks += [Heading("Movement"), *movement_blocks(report.movement)]
        blocks += _movers(report.movement, run.as_of_date if in_ui else None)
    blocks += _reconciliation(report)
    if summary:
        blocks += [
            *_segments(summary),
            *_buckets(summary.buckets),
            *_waterfall(summary.waterfall),
            *_floors(summary),
        ]
    blocks += [Heading("Findings"), counts(report.findings, run.run_id if in_ui else None)]
    if report.examples:
        first = messages([each.finding for each in report.examples])
        blocks += [Heading("The first of each rule", minor=True), first]
    if data_docs:
        blocks.append(Links([Link("Great Expectations' Data Docs for this run", data_docs)]))
    return as_html(f"Nightly LGD report, {run.as_of_date}", blocks, run.synthetic)


def movement_blocks(movement: Movement | None, every_part: bool = True) -> list[Block]:
    if movement is None:
        return [Text("No earlier date is published, so there is nothing to compare with.")]
    said = f"EAD-weighted LGD went from {percent(movement.lgd_before)} on {movement.since}"
    said += f" to {percent(movement.lgd_after)}."
    if movement.problem:
        return [Text(said), Banner("amber", f"The change cannot be split. {movement.problem}")]
    parts = [part for part in movement.parts if every_part or part.exposures]
    bars = _steps_as_bars([part.lgd_change for part in parts])
    effects = _rounded_to_add_up([part.lgd_change for part in parts], 1e-5)
    rows: list[list[Cell]] = [
        [CAUSES[part.cause], amount(part.exposures), signed(part.ead_change), points(effect, 3), bar]
        if part.exposures
        else [CAUSES[part.cause], "0", "", "", ""]
        for part, effect, bar in zip(parts, effects, bars, strict=False)
    ]
    ead_change = sum(part.ead_change for part in parts)
    rows.append(["Whole change", "", signed(ead_change), points(sum(effects), 3), bars[-1]])
    header = ["Cause", "Exposures", "Change in EAD", "Effect on LGD", ""]
    return [Text(said), Table(header, "lrrrl", rows, total=True)]


def _rounded_to_add_up(parts: Sequence[float], unit: float) -> list[float]:
    """By largest remainder, so that the figures as printed add up to their rounded sum."""
    units = [part / unit for part in parts]
    whole = [math.floor(each) for each in units]
    nearest_to_next = sorted(range(len(units)), key=lambda n: whole[n] - units[n])
    for n in nearest_to_next[: round(sum(units)) - sum(whole)]:
        whole[n] += 1
    return [each * unit for each in whole]


def _steps_as_bars(changes: Sequence[float]) -> list[Cell]:
    """A floating bar for each change, and then one for their sum."""
    levels = [0.0, *accumulate(changes)]
    low, span = min(levels), max(levels) - min(levels)

    def bar(one: float, other: float, tone: Tone) -> Cell:
        if abs(other - one) < 1e-12:
            return ""
        return Bar((min(one, other) - low) / span, (max(one, other) - low) / span, tone)

    steps = [bar(one, other, "up" if other > one else "down") for one, other in pairwise(levels)]
    return [*steps, bar(0.0, levels[-1], "level")]


def _headline(report: Report) -> Iterator[Block]:
    if report.summary is None:
        return
    total, currency, movement = report.summary.total, report.run.reporting_currency, report.movement
    limit, change = report.alert_lgd_move, movement.change if movement else None
    if change is not None and limit is not None and abs(change) > limit:
        yield Banner(
            "amber", f"The LGD moved by {points(change)}, which is beyond the limit of {limit * 100:g} pp."
        )
    tiles = [
        (
            "EAD-weighted LGD",
            percent(total.lgd),
            f"{points(change)} since {movement.since}" if movement else "",
        ),
        ("EAD", amount(total.ead), currency),
        ("Exposures", amount(total.exposures), f"{total.fallbacks:,} fell back"),
    ]
    if total.rwa is not None:
        remark = f"{currency}, indicative"
        if total.rated_ead < total.ead * 0.9995:
            remark += f", on {percent(total.rated_ead / total.ead, 1)} of EAD"
        tiles += [("Expected loss", amount(total.expected_loss), remark), ("RWA", amount(total.rwa), remark)]
    yield Tiles(tiles)


def _movers(movement: Movement | None, linked_to: date | None) -> Iterator[Block]:
    if movement is None or not movement.movers:
        return

    def name(mover: Mover) -> Cell:
        as_of = movement.since if mover.cause == "closed" else linked_to
        link = Link.to(mover.exposure_id, "exposure", exposure_id=mover.exposure_id, as_of=as_of)
        return link if linked_to else mover.exposure_id

    rows: list[list[Cell]] = [
        [
            *(name(m), CAUSES[m.cause], amount(m.ead_before), amount(m.ead_after)),
            *(percent(m.lgd_before), percent(m.lgd_after), points(m.effect, 4)),
        ]
        for m in movement.movers
    ]
    header = [
        "Exposure",
        "Main cause",
        "EAD before",
        "EAD now",
        "LGD before",
        "LGD now",
        "Effect on the book's LGD",
    ]
    yield Heading("Largest movers", minor=True)
    yield Table(header, "llrrrrr", rows)


def _reconciliation(report: Report) -> Iterator[Block]:
    totals = report.reconciliation
    if totals or report.feeds:
        yield Heading("Reconciliation")
    lines = [
        ("Read", "rows_read", "ead_read"),
        ("Less: rejected, with no identifier", "rows_rejected", "ead_rejected"),
        ("Less: repeated, and counted once", "rows_counted_once", "ead_counted_once"),
        ("Published" if report.summary else "Scored, and not published", "exposures", "ead"),
    ]
    rows = [
        [name, amount(totals[count]), amount(totals[ead])] for name, count, ead in lines if count in totals
    ]
    if "exposures" in totals:
        rests = (totals[lines[0][n]] - sum(totals[line[n]] for line in lines[1:]) for n in (1, 2))
        rows.append(["Not accounted for", *map(amount, rests)])
    if rows:
        yield Table(
            ["Exposures", "Rows", f"EAD, {report.run.reporting_currency}"], "lrr", rows, "exposures" in totals
        )
    if report.feeds:
        feeds = [[f.feed, f.source, amount(f.rows_read), amount(f.rows), f.sha256[:12]] for f in report.feeds]
        yield Table(["Feed", "Source", "Rows read", "Rows kept", "SHA-256 begins"], "llrrl", feeds)


def _segments(summary: Summary) -> Iterator[Block]:
    yield Heading("EAD-weighted LGD by segment")
    rated = summary.total.rwa is not None
    highest = max([1e-9, *(each.lgd or 0 for some in summary.segments.values() for each in some.values())])
    columns = ["Exposures", "EAD", *["Expected loss", "RWA"] * rated, "LGD", ""]
    rows: list[list[Cell]] = []
    subheads = set()
    for by, segments in summary.segments.items():
        subheads.add(len(rows))
        rows.append([_SEGMENTS[by], *columns])
        for name, each in segments.items():
            amounts = [each.exposures, each.ead, *[each.expected_loss, each.rwa] * rated]
            bar = Bar(0, each.lgd / highest) if each.lgd else ""
            rows.append([name, *map(amount, amounts), percent(each.lgd), bar])
    yield Table([], "l".ljust(len(columns), "r") + "l", rows, subheads=frozenset(subheads))
    if rated:
        yield Text("Expected loss and risk-weighted assets (RWA) are indicative.", muted=True)


def _buckets(buckets: Mapping[str, Figures]) -> Iterator[Block]:
    eads = [each.ead for each in buckets.values()]
    rows: list[list[Cell]] = [
        [
            *(name, amount(each.exposures), amount(each.ead), percent(each.lgd)),
            *(percent(each.ead / (sum(eads) or 1), 1), Bar(0, each.ead / (max(eads) or 1))),
        ]
        for name, each in buckets.items()
    ]
    yield Heading("Bucket distribution")
    yield Table(["Bucket", "Exposures", "EAD", "Final LGD", "Share of EAD", ""], "lrrrrl", rows)


def _waterfall(steps: Sequence[Step]) -> Iterator[Block]:
    yield Heading("Waterfall from model to final")
    if not steps:
        yield Text("No EAD was scored by a model.")
        return
    bars = _steps_as_bars([steps[0].lgd, *(step.change or 0.0 for step in steps[1:])])
    if isinstance(bars[0], Bar):
        bars[0] = Bar(bars[0].start, bars[0].end)
    rows: list[list[Cell]] = [
        [_STEPS[step.step], "" if step.change is None else points(step.change), percent(step.lgd), bar]
        for step, bar in zip(steps, bars, strict=False)
    ]
    rows.append(["Final LGD of the whole book", "", percent(steps[-1].lgd), bars[-1]])
    yield Table(["Step", "Change", "EAD-weighted LGD", ""], "lrrl", rows, total=True)


def _floors(summary: Summary) -> Iterator[Block]:
    if summary.floors:
        rows = [
            [
                *(
                    name,
                    amount(each.exposures),
                    amount(each.binding),
                    percent(each.binding / each.exposures, 1),
                ),
                *(percent(each.binding_ead_share, 1), points(each.uplift)),
            ]
            for name, each in (*summary.floors.items(), ("All", summary.all_floors))
        ]
        header = [
            "Exposure class",
            "Scored by a model",
            "Floor binds",
            "Share of these",
            "Share of their EAD",
        ]
        yield Heading("How often floors bind")
        yield Table([*header, "Added to their LGD"], "lrrrrr", rows, total=True)
