"""A date's scores as a list to filter, and one exposure's over time."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import date
from typing import Any

from lgd_models.reports.blocks import (
    Block,
    Cell,
    Field,
    Form,
    Grid,
    Hyperlink,
    Links,
    Plots,
    Text,
    spelled_out,
)
from lgd_models.reports.formats import amount, percent
from lgd_models.reports.page import trend_plot
from lgd_models.warehouse.score_search import CHOICES, ORDERS, ScoreFilter

Score = Mapping[str, Any]
PAGE = 100
_TITLES = {"exposure_class": "Class", "collateral_type": "Collateral", "model_version": "Version"}


def scores_blocks(
    as_of: date, wanted: ScoreFilter, choices: Mapping[str, Sequence[str]], found: Sequence[Score], page: int
) -> list[Block]:
    """`found` has one row more than a page where there is a next one."""
    query = {"as_of": as_of, **{name: value for name, value in asdict(wanted).items() if value is not None}}
    blocks: list[Block] = [_filter_form(as_of, wanted, choices)]
    if not found:
        return [*blocks, Text("No score matches. Identifiers are text, so case and leading zeros count.")]
    links = [Hyperlink.to("Download all that match, as CSV", "scores.csv", **query)]
    links += [Hyperlink.to("Previous page", "scores", **query, page=page - 1)] if page > 1 else []
    links += [Hyperlink.to("Next page", "scores", **query, page=page + 1)] if found[PAGE:] else []
    rows: list[list[Cell]] = [
        [
            Hyperlink.to(each["exposure_id"], "exposure", exposure_id=each["exposure_id"], as_of=as_of),
            Hyperlink.to(each["obligor_id"], "scores", as_of=as_of, obligor=each["obligor_id"])
            if each["obligor_id"]
            else "-",
            *(each["exposure_class"] or "-", each["method"] + (", in default" if each["defaulted"] else "")),
            *(each["collateral_type"] or "-", amount(each["ead"]), amount(each["net_collateral"])),
            *(percent(each["lgd_floor"]), percent(each["lgd_final"])),
        ]
        for each in found[:PAGE]
    ]
    first = (page - 1) * PAGE + 1
    header = ["Exposure", "Obligor", "Class", "Method", "Collateral", "EAD", "Net collateral", "Floor", "LGD"]
    shown = f"Scores {first:,} to {first + len(rows) - 1:,}" + (
        ", and there are more." if found[PAGE:] else "."
    )
    return [*blocks, Text(shown, muted=True), Links(links), Grid(header, "lllllrrrr", rows)]


def over_time_blocks(exposure_id: str, scores: Sequence[Score]) -> list[Block]:
    """`scores` are oldest first."""
    if not scores:
        return [Text(f'No published date has the exposure "{exposure_id}". Case and leading zeros count.')]
    rows: list[list[Cell]] = [
        [
            Hyperlink.to(each["as_of_date"], "exposure", exposure_id=exposure_id, as_of=each["as_of_date"]),
            each["method"] + (", in default" if each["defaulted"] else ""),
            *(each["model_version"] or "-", amount(each["ead"]), amount(each["net_collateral"])),
            *(percent(each[name]) for name in ("lgd_model", "lgd_floor", "lgd_final")),
        ]
        for each in reversed(scores)
    ]
    plots = [
        trend_plot({s["as_of_date"]: s[name] * scale for s in scores if s[name] is not None}, title)
        for name, title, scale in (("lgd_final", "LGD, %", 100), ("ead", "EAD", 1))
        if scores[1:]
    ]
    header = ["As of", "Method", "Version", "EAD", "Net collateral", "Model", "Floor", "LGD"]
    download = Hyperlink.to("Download as CSV", "history.csv", exposure_id=exposure_id)
    return [Plots(plots), Links([download]), Grid(header, "lllrrrrr", rows)]


def _filter_form(as_of: date, wanted: ScoreFilter, choices: Mapping[str, Sequence[str]]) -> Form:
    def among(name: str, label: str, options: Mapping[str, str]) -> Field:
        return Field(name, label, getattr(wanted, name) or "", options=options)

    def bound(name: str, label: str) -> Field:
        value = getattr(wanted, name)
        return Field(name, label, "" if value is None else f"{value:g}", "number")

    fields = [
        Field("as_of", "As of", str(as_of), "date"),
        Field("obligor", "Obligor", wanted.obligor or ""),
        Field("exposure", "Exposure begins with", wanted.exposure or ""),
        *(
            among(
                name,
                _TITLES.get(name, name.title()),
                {"": "any"} | {v: spelled_out(v) for v in choices[name]},
            )
            for name in CHOICES
        ),
        among("status", "Status", {"": "any", "performing": "performing", "defaulted": "in default"}),
        bound("lgd_from", "LGD from, %"),
        bound("lgd_to", "LGD to, %"),
        among(
            "order",
            "Order",
            {"": "by identifier"} | {name: f"highest {name.upper()} first" for name in ORDERS},
        ),
    ]
    return Form("scores", fields, "Show")
