"""An incident: one thing that happened to a night as a whole, however many rows and totals it moved."""

from dataclasses import dataclass, field
from typing import Literal, get_args

from lgd_models.findings import Consequence, Finding

Level = Literal["finding", "alert", "gate"]
ACCEPT = "Have the feed corrected or, if it is right, run again with --accept REASON."


def gravity(level: Level) -> int:
    return get_args(Level).index(level)


@dataclass(frozen=True, kw_only=True)
class Incident:
    """Each leaves one finding. An `alert` is also sent out, and a `gate` blocks unless it is accepted."""

    rule: str
    feed: str | None = None
    column: str | None = None
    source: str | None = None
    level: Level = "gate"
    what: str
    cause: str = ""
    """The likely one."""
    rows: int | None = None
    ead: float | None = None
    """The EAD at stake, and below its share of the book's."""
    share: float | None = None
    fell: float | None = None
    """The share of the book's EAD on which it lowered the LGD."""
    examples: list[str] = field(default_factory=list)
    """The rows of the largest exposures. `key` is that of the first, and `row` that of the only one."""
    key: str | None = None
    row: int | None = None
    value: str | None = None
    effects: list[str] = field(default_factory=list)
    """What else it explains, such as the totals that it moved."""
    acceptance: str | None = None

    @property
    def accepted(self) -> bool:
        return self.acceptance is not None

    @property
    def blocks(self) -> bool:
        return self.level == "gate" and not self.accepted

    @property
    def message(self) -> str:
        sentences = [self.what]
        if self.ead is not None and self.share is not None:
            fell = f"; the LGD fell on {self.fell:.1%}" if self.fell and self.fell >= 0.0005 else ""
            sentences.append(f"EAD at stake: {self.ead:,.0f} ({self.share:.1%} of the book{fell}).")
        if self.examples:
            some = len(self.examples) < (self.rows or 0)
            sentences.append(f"{'The largest' if some else 'Rows'}: {'; '.join(self.examples)}.")
        remedy = (self.acceptance or ACCEPT) if self.level == "gate" else ""
        return " ".join(filter(None, [*sentences, *self.effects, self.cause, remedy]))

    @property
    def finding(self) -> Finding:
        passed: Consequence = "accepted" if self.accepted else "flagged"
        return Finding(
            feed=self.feed,
            row=self.row,
            key=self.key,
            column=self.column,
            value=self.value or (None if self.ead is None else f"{self.ead:.2f}"),
            rule=self.rule,
            consequence="blocked" if self.blocks else passed,
            message=self.message,
        )
