"""Who looks at a page, and what Airflow tells them of its own runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime


@dataclass(frozen=True)
class AirflowRun:
    """A run of lgd_nightly."""

    as_of: date
    state: str
    queued_at: datetime
    url: str


@dataclass(frozen=True)
class ApprovalRequest:
    subject: str
    asked_at: datetime
    url: str


@dataclass(frozen=True)
class Visitor:
    """As it is made by default, someone who can only read, and sees nothing of Airflow."""

    name: str = ""
    may_run: bool = False
    may_decide: bool = False
    """May sign off, reopen and withdraw."""
    runs: Sequence[AirflowRun] = ()
    """The recent ones, newest first."""
    paused_dag_url: str | None = None
    """Where lgd_nightly can be unpaused, if it is paused."""


READER = Visitor()
