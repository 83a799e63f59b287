"""A run as pages speak of it."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, tzinfo

from lgd_models.reports.blocks import Banner, Block, Hyperlink, Light

_COLOURS = {"published": "green", "blocked": "red", "failed": "red", "running": "amber"}


@dataclass(frozen=True)
class RunFacts:
    run_id: int
    as_of_date: date
    status: str
    message: str | None
    started_by: str
    started_at: datetime
    finished_at: datetime | None
    restate_reason: str | None
    accept_reason: str | None
    replaces_run_id: int | None
    replaced_by_run_id: int | None
    model_versions: str | None
    code_version: str
    reporting_currency: str
    synthetic: bool


def moment(when: datetime | None, zone: tzinfo = UTC) -> str:
    return "-" if when is None else f"{when.astimezone(zone):%Y-%m-%d %H:%M %Z}"


def state(status: str) -> Light:
    return Light(status, _COLOURS.get(status, "grey"))


def origin(run: RunFacts) -> str:
    ended = f", ended {moment(run.finished_at)}" if run.finished_at else ""
    return f"Run {run.run_id}, started by {run.started_by}{ended}, with lgd {run.code_version}."


def caveats(run: RunFacts, link: Hyperlink | None = None) -> list[Block]:
    """All that sets a run apart from one that simply was published."""
    name, said = f"Run {run.run_id} of {run.as_of_date}", []
    since = f" Run {run.replaced_by_run_id} has since published the date." if run.replaced_by_run_id else ""
    if run.status in ("blocked", "failed"):
        ended = "was blocked" if run.status == "blocked" else "failed"
        name += ", a restatement," if run.restate_reason else ""
        # What blocked a night is among its findings, which the report and the findings page list.
        cause = f"\n{run.message}" if run.status == "failed" and run.message else ""
        return [
            Banner("grey" if since else "red", f"{name} {ended}, and published nothing.{since}{cause}", link)
        ]
    if run.status == "running":
        return [Banner("amber", f"{name} has been running since {moment(run.started_at)}.", link)]
    if run.status != "published":
        said.append(f"{name} is {run.status}: its figures are not the current ones.{since}")
    if run.replaces_run_id:
        said.append(f"{name} restates run {run.replaces_run_id}: {run.restate_reason}")
    if run.accept_reason:
        said.append(f"{run.started_by} let {run.as_of_date} through the gates: {run.accept_reason}")
    return [Banner("amber", text) for text in said]
