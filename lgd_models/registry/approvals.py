"""Which versions are in force on a date, as follows from the recorded events alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import combinations
from typing import Literal

from lgd_models.scoring.policy import Policy
from lgd_models.scoring.scope import would_tie


@dataclass(frozen=True)
class Event:
    model_version: str
    event: Literal["registered", "approved", "rejected", "retired"]
    actor: str
    effective_from: date | None
    """For a retirement, None means every date."""
    reason: str | None
    recorded_at: datetime


def in_force(events: Sequence[Event], as_of: date) -> dict[str, Event]:
    """The approval behind each version in force: for each name, the one with the latest start.

    Of two with the same start, the one recorded last wins. A retirement ends earlier approvals only.
    """
    standing: list[Event] = []
    for event in events:
        if (event.effective_from or date.min) > as_of:
            continue
        if event.event == "approved":
            standing.append(event)
        elif event.event == "retired":
            standing = [other for other in standing if other.model_version != event.model_version]
    by_start = sorted(standing, key=lambda event: event.effective_from or date.min)
    by_name = {event.model_version.rpartition("@")[0]: event for event in by_start}
    return {event.model_version: event for _, event in sorted(by_name.items())}


def first_tie(events: Sequence[Event], policies: Mapping[str, Policy]) -> tuple[date, str, str] | None:
    """The first date on which two versions in force would cover one exposure with equal right."""
    for day in sorted({event.effective_from for event in events if event.effective_from}):
        for one, other in combinations(in_force(events, day), 2):
            if would_tie(policies[one], policies[other]):
                return day, one, other
    return None


def status(events: Sequence[Event]) -> str:
    """Of one version, from its own events."""
    decided = [event.event for event in events if event.event in ("approved", "retired")]
    return decided[-1] if decided else "rejected" if events[-1].event == "rejected" else "candidate"
