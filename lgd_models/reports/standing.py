"""How one date stands: its state, the next step, and what a visitor can do about it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Literal

from lgd_models.reports.blocks import Block, Buttons, Cell, Grid, Hyperlink, Lead, Light, Lines
from lgd_models.reports.formats import amount
from lgd_models.reports.runs import RunFacts, moment
from lgd_models.reports.visitor import AirflowRun, Visitor
from lgd_models.warehouse.dates import PublishedDate

Action = Literal["run", "accept", "restate", "sign_off", "reopen", "withdraw"]
DECISIONS = ("sign_off", "reopen", "withdraw")
"""The actions that are an approver's."""
LABELS: dict[Action, str] = {
    "run": "Run again",
    "accept": "Accept",
    "restate": "Restate",
    "sign_off": "Sign off",
    "reopen": "Reopen",
    "withdraw": "Withdraw",
}
COLOURS = {
    **dict.fromkeys(("blocked", "failed", "missing"), "red"),
    **dict.fromkeys(("waiting", "running", "stale", "withdrawn"), "amber"),
    "published": "green",
    "final": "blue",
}


@dataclass(frozen=True)
class Obstacle:
    """One thing that stopped a night."""

    feed: str | None
    what: str
    cause: str
    ead: float | None
    acceptable: bool


@dataclass(frozen=True)
class DateStanding:
    as_of: date
    is_due: bool
    deadline: datetime
    """On the local clock."""
    late: bool
    known: PublishedDate | None
    attempt: RunFacts | None
    """Its newest run, unless that one published it."""
    obstacles: Sequence[Obstacle]
    waits_for: Sequence[str]
    stale: bool
    airflow: AirflowRun | None
    """Its newest run in Airflow."""
    airflow_is_ahead: bool
    """That run has left nothing in the warehouse: it has not got so far, or stopped before."""

    @property
    def is_out(self) -> bool:
        return self.known is not None and self.known.state in ("published", "final")

    @property
    def state(self) -> str:
        in_airflow = self.airflow.state if self.airflow and self.airflow_is_ahead else None
        if self.known and self.known.state == "final":
            return "final"
        if self.waits_for:
            return "waiting"
        if in_airflow in ("queued", "running"):
            return "running"
        if self.attempt:
            return self.attempt.status
        if self.known:
            return "stale" if self.stale else self.known.state
        if in_airflow == "failed":
            return "failed"
        return "missing" if self.is_due and self.late else "not run"

    @property
    def is_busy(self) -> bool:
        return self.state in ("running", "waiting")

    @property
    def acceptable(self) -> bool:
        return bool(self.obstacles) and all(each.acceptable for each in self.obstacles)

    def actions(self, visitor: Visitor) -> list[Action]:
        """Those that its state calls for and the visitor may take, the likeliest first."""
        state, found = self.state, list[Action]()
        if state == "final":
            found = ["reopen"]
        elif state == "pruned":
            found = ["restate"]
        elif self.is_busy:
            # A run that Airflow knows nothing of may have been killed.
            in_airflow = self.airflow is not None and self.airflow.state in ("queued", "running")
            found = [] if in_airflow or self.is_out else ["run"]
        else:
            found += [] if self.is_out else ["run"]
            found += ["accept"] if state == "blocked" and self.acceptable else []
            found += ["sign_off"] if self.is_out and not self.stale else []
            found += ["restate", "withdraw"] if self.is_out else []
        return [each for each in found if (visitor.may_decide if each in DECISIONS else visitor.may_run)]

    def label(self, action: Action) -> str:
        never_run = self.attempt is None and self.known is None
        return "Run" if action == "run" and never_run else LABELS[action]


def buttons(standing: DateStanding, visitor: Visitor) -> list[Hyperlink]:
    return [
        Hyperlink.to(standing.label(action), "act", action=action, as_of=standing.as_of)
        for action in standing.actions(visitor)
    ]


def state_light(standing: DateStanding) -> Light:
    return Light(standing.state, COLOURS.get(standing.state, "grey"))


def lead_blocks(standing: DateStanding, visitor: Visitor, if_in_order: str = "") -> Iterator[Block]:
    """With `if_in_order`, a date that needs nothing gets that sentence in place of buttons."""
    title, lines = _said(standing)
    in_order = standing.state in ("published", "final")
    colour = "red" if standing.state == "waiting" and standing.late else state_light(standing).colour
    links = []
    if standing.attempt:
        links.append(Hyperlink.to("See the findings", "findings", run_id=standing.attempt.run_id))
    if standing.is_out:
        links.append(Hyperlink.to("See the report", "report", as_of=standing.as_of))
    if standing.airflow:
        links.append(Hyperlink("Open the run in Airflow", standing.airflow.url))
    offered = buttons(standing, visitor)
    if if_in_order and in_order and not _was_refused(standing):
        lines, offered = [*lines, if_in_order], []
    yield Lead(colour, title, lines, Buttons(offered, links, first_is_next=not in_order))
    if standing.state == "blocked":
        yield obstacles_grid(standing.obstacles)
    elif standing.state == "failed" and standing.attempt and standing.attempt.message:
        yield Lines(standing.attempt.message.splitlines())


def obstacles_grid(obstacles: Sequence[Obstacle]) -> Grid:
    columns: list[tuple[str, str, list[Cell]]] = [
        ("Feed", "l", [each.feed or "-" for each in obstacles]),
        ("What stopped the night", "l", [each.what for each in obstacles]),
    ]
    if any(each.cause for each in obstacles):
        columns.append(("Likely cause", "l", [each.cause or "-" for each in obstacles]))
    if any(each.ead is not None for each in obstacles):
        columns.append(("EAD at stake", "r", [amount(each.ead) for each in obstacles]))
    header, align, cells = zip(*columns, strict=True)
    return Grid(header, "".join(align), list(zip(*cells, strict=True)))


def _was_refused(standing: DateStanding) -> bool:
    return standing.airflow_is_ahead and standing.airflow is not None and standing.airflow.state == "failed"


def _said(standing: DateStanding) -> tuple[str, list[str]]:
    """The state, and under it the next step."""
    day, known, attempt = standing.as_of, standing.known, standing.attempt
    zone = standing.deadline.tzinfo or UTC
    subject = f"The restatement of {day}" if standing.is_out else str(day)
    stays = [f"Run {known.run_id} stays published."] if known and standing.is_out else []
    deadline = f"It {'was' if standing.late else 'is'} due at {moment(standing.deadline, zone)}."
    match standing.state:
        case "blocked" if standing.acceptable:
            step = "Have the feed corrected and run the date again or, if the data is right, accept it."
            return f"{subject} is blocked", [*stays, step]
        case "blocked":
            return f"{subject} is blocked", [*stays, "Mend what stopped it, then run the date again."]
        case "failed":
            where = "below" if attempt else "at the end of the red task's log in Airflow"
            return f"{subject} failed", [*stays, f"The cause is {where}. Mend it, then run the date again."]
        case "waiting":
            step = f"{deadline} Have them delivered, and the night goes on by itself."
            return f"{day} is waiting for its feeds", [*standing.waits_for, step]
        case "running":
            since = "Airflow is starting the run."
            if attempt and attempt.status == "running":
                since = f"Run {attempt.run_id} started at {moment(attempt.started_at, zone)}."
            return f"{subject} is running", [*stays, f"{since} This page refreshes by itself."]
        case "missing":
            step = "No run has read its feeds. Check that they have arrived, then run the date."
            return f"{day} is not published", [f"{deadline} {step}"]
        case "not run":
            return f"{day} has not been run", [deadline if standing.is_due else "It is not a due date."]
        case "stale":
            step = "Its delta feeds build on a date that has since been restated or withdrawn. Restate it."
            return f"{day} is published, but stale", [step]
        case "withdrawn":
            return f"{day} is withdrawn", ["Readers no longer see it. Run it again once its feeds are right."]
        case "pruned":
            return f"{day} is pruned", ["Only its totals are left. Restate it to have its scores again."]
        case "final" if known:
            signed = moment(known.signed_off_at, zone)
            return f"{day} is final", [f"{known.signed_off_by} signed it off at {signed}."]
    if _was_refused(standing):
        step = "A later run failed in Airflow. If it found that the inputs have changed, restate the date."
        return f"{day} is published", [step]
    return f"{day} is published", []
