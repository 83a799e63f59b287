"""The lists of model versions and of backtests."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from typing import Any

import pandas as pd

from lgd_models.backtest.results import title
from lgd_models.registry.approvals import Event
from lgd_models.reports.blocks import Banner, Block, Cell, Grid, Headline, Hyperlink, Light, Text
from lgd_models.reports.formats import amount
from lgd_models.reports.runs import moment
from lgd_models.reports.visitor import ApprovalRequest
from lgd_models.warehouse.backtests import StoredVerdict

QUARTERS = 8
_COLOURS = {"in force": "green", "candidate": "amber", "rejected": "red"}


def model_blocks(
    versions: Sequence[Mapping[str, Any]],
    events: Sequence[Event],
    requests: Sequence[ApprovalRequest],
    zone: tzinfo,
) -> list[Block]:
    def card(label: str) -> Hyperlink:
        return Hyperlink.to(label, "model", version=label)

    def standing(version: Mapping[str, Any]) -> Light:
        status = "in force" if version["in_force"] else version["status"]
        return Light(
            "approved, not in force" if status == "approved" else status, _COLOURS.get(status, "grey")
        )

    blocks: list[Block] = [
        Banner(
            "amber",
            f"Waiting for an approver since {moment(each.asked_at, zone)}: {each.subject}",
            Hyperlink("Open the request", each.url),
        )
        for each in requests
    ]
    if not any(version["in_force"] for version in versions):
        blocks.append(Banner("red", "No version is in force today, so tonight's run would be blocked."))
    if not versions:
        return [*blocks, Text("Make one with lgd model train or lgd model register.")]
    rows: list[list[Cell]] = [
        [
            *(card(each["model_version"]), standing(each), each["estimator"], each["scope"]),
            *(each["author"], each["approved_by"] or "-", str(each["effective_from"] or "-")),
        ]
        for each in sorted(versions, key=lambda each: (each["in_force"], each["created_at"]), reverse=True)
    ]
    record: list[list[Cell]] = [
        [
            *(moment(each.recorded_at, zone), card(each.model_version), each.event, each.actor),
            *(str(each.effective_from or "-"), each.reason or ""),
        ]
        for each in sorted(events, key=lambda each: each.recorded_at, reverse=True)
    ]
    return [
        *blocks,
        Grid(["Version", "Today", "Estimator", "Covers", "Author", "Approved by", "From"], "l" * 7, rows),
        Text("To ask for an approval, trigger the DAG lgd_approval with the version's name.", muted=True),
        Headline("Approvals, rejections and retirements"),
        Grid(["When", "Version", "Event", "By", "From", "Reason"], "l" * 6, record),
    ]


def backtest_blocks(verdicts: Sequence[StoredVerdict], lights: pd.DataFrame) -> list[Block]:
    if not verdicts:
        said = "No quarter has been backtested yet. The DAG lgd_backtest does so as each quarter closes."
        return [Banner("grey", said)]
    rows: list[list[Cell]] = [
        [
            Hyperlink.to(each.quarter, "backtest", quarter=each.quarter),
            *(Light(each.verdict, each.verdict), amount(each.workouts), " ".join(each.reasons)),
        ]
        for each in reversed(verdicts)
    ]
    blocks: list[Block] = [Grid(["Quarter", "Verdict", "Workouts", "Why"], "llrl", rows)]
    quarters = [each.quarter for each in verdicts[-QUARTERS:]]
    each_light = zip(lights["name"], lights["quarter"], lights["light"], strict=True)
    by_test = {(name, quarter): Light(light, light) for name, quarter, light in each_light}
    grid: list[list[Cell]] = [
        [title(name), *(by_test.get((name, quarter), "-") for quarter in quarters)]
        for name in sorted(set(lights["name"]), key=title)
    ]
    if grid:
        blocks += [
            Headline("Each test, on the whole sample"),
            Text("A light judges one test alone. The verdict weighs them together, as its report explains."),
            Grid(["Test", *quarters], "l" * len(grid[0]), grid),
        ]
    return blocks
