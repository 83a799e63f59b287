"""A validated and scored night, stored or not, as a comparison needs to know it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.feeds.archive import Archive
from lgd_models.feeds.extract import Extract
from lgd_models.quality.change.counts import ShardChanges
from lgd_models.quality.change.history import Memory
from lgd_models.quality.totals import Totals
from lgd_models.quality.validation import Validated

SCORES = ["ead", "method", "defaulted", "lgd_final", "elbe"]
SET_ASIDE = pa.schema(
    [(name, pa.string()) for name in ("feed", "key", "column", "value", "rule", "consequence")]
)
WHERE = "where"
_NOT_COUNTED = pa.array(["fallback", "not_recognised", "ignored"])


@dataclass(frozen=True, kw_only=True)
class Night:
    as_of: date
    title: str
    """As a message names it: its date, or its run."""
    reporting_currency: str
    method: Sequence[str]
    """The model versions, and the version of the code."""
    extracts: Mapping[str, Extract]
    validated: Validated
    totals: Totals
    by_source: Mapping[str, Totals] = field(default_factory=dict)
    """The totals of each source of the exposures, where there are several."""
    run_id: int | None = None
    book: Callable[[str, int], pa.Table | None]
    """Reads one feed's part of a shard."""
    scores: Callable[[int], pa.Table]
    """Reads the columns in SCORES of a shard."""
    set_aside: Callable[[], pa.Table] = SET_ASIDE.empty_table
    memory: Memory = field(default_factory=Memory)
    compared: Callable[["Night", int], ShardChanges | None] = lambda *_: None
    """How a shard differs from another night, if that was counted when it was scored."""
    has_files: bool = True
    """If not, only its totals can be compared."""


def not_counted(findings: pa.Table) -> pa.Table:
    """Of the rows that were delivered and do not count in full, those that validation has set aside."""
    return findings.filter(pc.is_in(findings["consequence"], _NOT_COUNTED)).select(SET_ASIDE.names)


def removed_by_where(archive: Archive) -> pa.Table:
    """The others."""
    removed = archive.removals()
    removed = removed.filter(removed["heading"].is_valid())
    name, where = (pa.repeat(text, len(removed)) for text in (archive.extract.feed, WHERE))
    columns = [name, removed["id"], removed["heading"], removed["value"], where, where]
    return pa.Table.from_arrays(columns, schema=SET_ASIDE)
