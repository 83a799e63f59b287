"""Findings as a table: each with its row in the source, its key, the value as found, and a message."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.feed_schema import FEEDS
from lgd_models.feeds.archive import Archive
from lgd_models.findings import Consequence, Finding
from lgd_models.values import Ints

FINDINGS = pa.schema(
    [("feed", pa.string()), ("row", pa.int64())]
    + [(name, pa.string()) for name in ("key", "column", "value", "rule", "consequence", "message")]
)
POSITION = "position"
LONGEST_QUOTE = 80
_BAD = pa.array(["fallback", "rejected", "not_recognised"])


@dataclass(frozen=True)
class Fault:
    """Rows, by position, that break one rule. `said` follows the value in the message, remedy included."""

    positions: Ints
    column: str | None
    rule: str
    said: str


def findings_table(findings: Iterable[Finding]) -> pa.Table:
    return pa.Table.from_pylist([asdict(finding) for finding in findings], FINDINGS)


def bad_rows(findings: pa.Table) -> int:
    """How many rows of one feed count against max_bad_share."""
    return int(pc.count_distinct(findings["row"].filter(pc.is_in(findings["consequence"], _BAD))).as_py())


def listed(archive: Archive, noted: Sequence[tuple[Fault, Consequence]]) -> pa.Table:
    """In the order of the rows, each with its POSITION too: the rows of a delta can share a number."""
    schema = FINDINGS.append(pa.field(POSITION, pa.int32()))
    if not noted:
        return schema.empty_table()
    faults, feed = [fault for fault, _ in noted], archive.extract.feed
    positions = np.concatenate([fault.positions for fault in faults])
    which = np.repeat(np.arange(len(faults)), [len(fault.positions) for fault in faults])

    def of_each(values: Iterable[str | None]) -> pa.Array:
        return pa.array(values, pa.string()).take(which)

    keys = np.array(archive.found(FEEDS[feed].key, positions), dtype=object)
    values, headings = np.full((2, len(positions)), None, dtype=object)
    for name in {fault.column for fault in faults if fault.column}:
        own = np.array([fault.column == name for fault in faults])[which]
        values[own] = keys[own] if name == FEEDS[feed].key else archive.found(name, positions[own])
        headings[own] = archive.headings(name, positions[own]).to_numpy(zero_copy_only=False)
    found, rows = pa.array(values, pa.string()), archive.source_rows(positions)
    columns = [
        pa.repeat(feed, len(positions)),
        rows,
        pa.array(keys, pa.string()),
        of_each(fault.column for fault in faults),
        found,
        of_each(fault.rule for fault in faults),
        of_each(consequence for _, consequence in noted),
        _joined(
            archive.places(positions),
            _subjects(pa.array(headings, pa.string()), found),
            of_each(f.said for f in faults),
        ),
        archive.positions(positions),
    ]
    return pa.Table.from_arrays(columns, schema=schema).sort_by(
        [("row", "ascending"), (POSITION, "ascending")]
    )


def _subjects(headings: pa.Array, found: pa.Array) -> pa.Array:
    quoted = _joined('"', pc.utf8_slice_codeunits(found, 0, LONGEST_QUOTE), '"')
    shown = pc.if_else(pc.equal(found, ""), "this value", quoted).fill_null("this value")
    return _joined(", column ", headings, ": ", shown, " ").fill_null(": this row ")


def _joined(*texts: pa.Array | str) -> pa.Array:
    return pc.binary_join_element_wise(*texts, "")
