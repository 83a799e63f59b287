"""The nightly report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from lgd_models.analysis.aggregates import Figures
from lgd_models.analysis.ending import MONTHS_AHEAD, EndingProtection
from lgd_models.analysis.summary import ScoreSummary, WaterfallStep
from lgd_models.reports.blocks import (
    Banner,
    Bar,
    Block,
    Cell,
    Field,
    Form,
    Grid,
    Headline,
    Hyperlink,
    Links,
    Text,
    Tiles,
    as_html,
)
from lgd_models.reports.findings import FindingKind, Listed, counts, messages
from lgd_models.reports.formats import amount, percent, points
from lgd_models.reports.movement import Movement, movement_blocks, mover_blocks, steps_as_bars
from lgd_models.reports.runs import RunFacts, caveats, origin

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
class FeedSummary:
    feed: str
    source: str
    rows_read: int
    rows: int
    sha256: str


@dataclass(frozen=True)
class Report:
    run: RunFacts
    reconciliation: dict[str, float]
    feeds: list[FeedSummary]
    summary: ScoreSummary | None
    """None for a run that published nothing."""
    movement: Movement | None
    ending_protection: EndingProtection | None
    findings: list[FindingKind]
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
        blocks += [Headline("Movement"), *movement_blocks(report.movement)]
        blocks += mover_blocks(report.movement, run.as_of_date if in_ui else None)
    blocks += _reconciliation(report)
    if summary:
        blocks += [
            *_segments(summary),
            *_buckets(summary.buckets),
            *_waterfall(summary.waterfall),
            *_floors(summary),
        ]
    if report.ending_protection:
        blocks += _ending(report.ending_protection, run, in_ui)
    blocks += [Headline("Findings"), counts(report.findings, run.run_id if in_ui else None)]
    if report.examples:
        first = messages([each.finding for each in report.examples])
        blocks += [Headline("The first of each rule", minor=True), first]
    if data_docs:
        blocks.append(Links([Hyperlink("Great Expectations' Data Docs for this run", data_docs)]))
    return as_html(f"Nightly LGD report, {run.as_of_date}", blocks, run.synthetic)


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


def _reconciliation(report: Report) -> Iterator[Block]:
    totals = report.reconciliation
    if totals or report.feeds:
        yield Headline("Reconciliation")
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
        yield Grid(
            ["Exposures", "Rows", f"EAD, {report.run.reporting_currency}"], "lrr", rows, "exposures" in totals
        )
    if report.feeds:
        feeds = [[f.feed, f.source, amount(f.rows_read), amount(f.rows), f.sha256[:12]] for f in report.feeds]
        yield Grid(["Feed", "Source", "Rows read", "Rows kept", "SHA-256 begins"], "llrrl", feeds)


def _segments(summary: ScoreSummary) -> Iterator[Block]:
    yield Headline("EAD-weighted LGD by segment")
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
    yield Grid([], "l".ljust(len(columns), "r") + "l", rows, subheads=frozenset(subheads))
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
    yield Headline("Bucket distribution")
    yield Grid(["Bucket", "Exposures", "EAD", "Final LGD", "Share of EAD", ""], "lrrrrl", rows)


def _waterfall(steps: Sequence[WaterfallStep]) -> Iterator[Block]:
    yield Headline("Waterfall from model to final")
    if not steps:
        yield Text("No EAD was scored by a model.")
        return
    bars = steps_as_bars([steps[0].lgd, *(step.change or 0.0 for step in steps[1:])])
    if isinstance(bars[0], Bar):
        bars[0] = Bar(bars[0].start, bars[0].end)
    rows: list[list[Cell]] = [
        [_STEPS[step.step], "" if step.change is None else points(step.change), percent(step.lgd), bar]
        for step, bar in zip(steps, bars, strict=False)
    ]
    rows.append(["Final LGD of the whole book", "", percent(steps[-1].lgd), bars[-1]])
    yield Grid(["Step", "Change", "EAD-weighted LGD", ""], "lrrl", rows, total=True)


def _floors(summary: ScoreSummary) -> Iterator[Block]:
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
        yield Headline("How often floors bind")
        yield Grid([*header, "Added to their LGD"], "lrrrrr", rows, total=True)


def _ending(ending: EndingProtection, run: RunFacts, in_ui: bool) -> Iterator[Block]:
    yield Headline(f"Protection that ends in the next {MONTHS_AHEAD} months")
    if not ending.count:
        yield Text(f"No collateral or guarantee has a maturity_date up to {ending.until}.")
        return
    currency = run.reporting_currency
    yield Text(
        f"Pledges and guarantees that end by {ending.until}: {ending.count:,}. Before haircuts they "
        f"cover {currency} {amount(ending.ead_covered)} of EAD, out of their exposures' {amount(ending.ead)}."
    )
    rows: list[list[Cell]] = [
        [
            *(str(each.ends), each.kind, each.protection_id),
            Hyperlink.to(each.exposure_id, "exposure", exposure_id=each.exposure_id, as_of=run.as_of_date)
            if in_ui
            else each.exposure_id,
            *map(amount, (each.value, each.ead, each.ead_covered)),
        ]
        for each in ending.largest
    ]
    yield Grid(["Ends", "Kind", "Protection", "Exposure", "Value", "EAD", "EAD covered"], "llllrrr", rows)
    if len(rows) < ending.count:
        yield Text(f"These are the {len(rows)} that cover the most.", muted=True)
