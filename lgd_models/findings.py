"""A finding: something wrong with the data, and what was done about it."""

from dataclasses import dataclass
from typing import Literal

Consequence = Literal[
    "blocked",
    "accepted",
    "fallback",
    "rejected",
    "not_recognised",
    "counted_once",
    "left_out",
    "ignored",
    "flagged",
]


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One row of `lgd_data_issues`. Findings in bulk are frames with these columns."""

    feed: str | None = None
    row: int | None = None
    key: str | None = None
    column: str | None = None
    value: str | None = None
    rule: str
    consequence: Consequence = "blocked"
    message: str
