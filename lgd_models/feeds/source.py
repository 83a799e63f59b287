"""What every reader hands on: headings, and rows in batches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from lgd_models.config.feeds import FeedSettings
from lgd_models.errors import Blocked
from lgd_models.feeds import limits
from lgd_models.findings import Finding
from lgd_models.values import Mask

BATCH_CELLS = 1_000_000


@dataclass(frozen=True)
class Batch:
    """Cells by column, in the order of the headings. `broken` rows had too many or too few fields."""

    columns: Sequence[pa.Array | Sequence[object]]
    broken: Mask | None = None


@dataclass(frozen=True)
class Table:
    """One file, sheet or query result. `point` is set where a lone point is a decimal point."""

    label: str
    form: str
    headings: list[str]
    batches: Iterator[Batch]
    point: bool = True


@dataclass(frozen=True)
class Request:
    """What a reader is asked for, and where it leaves its notes. `wanted` has the keys of likely headings."""

    feed: str
    settings: FeedSettings
    wanted: frozenset[str]
    notes: list[str] = field(default_factory=list)

    def blocked(self, rule: str, message: str, row: int | None = None) -> Blocked:
        return Blocked.by(Finding(feed=self.feed, row=row, rule=rule, message=message))

    def remedy(self, setting: str, otherwise: str) -> str:
        """What to do: a setting for a feed, and `otherwise` for a file named on the command line."""
        if self.feed == "file":
            return otherwise
        return f"Set {setting} under [feeds.{self.feed}] in lgd.toml."

    def check_width(self, label: str, columns: int) -> None:
        if columns > limits.COLUMNS:
            raise self.blocked(
                "limit",
                f"{label} has {columns:,} columns, over the limit of {limits.COLUMNS:,}. Export fewer.",
            )
