"""Rows that sum up a table instead of belonging to it. One is left out only where its figure adds up."""

import math
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.errors import Blocked
from lgd_models.feeds import cells
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.extract import BROKEN, PART, ROW, Origin
from lgd_models.feeds.schema import Feed
from lgd_models.feeds.source import ROW_COUNT, TOTAL_LABEL
from lgd_models.findings import Finding
from lgd_models.values import Floats, Mask, name_key

_BARE_LABEL = re.compile(TOTAL_LABEL + r"\W*$")
_MAX_SUSPECTS = 10_000


@dataclass(frozen=True)
class _Suspect:
    """`label` is a word such as Total where the identifier belongs. A `sparse` row has no codes."""

    position: int
    cells: dict[str, str]
    label: str | None
    keyed: bool
    sparse: bool


class Watch:
    """Picks out, as batches stream by, the few rows that could be totals: last ones and labelled ones."""

    def __init__(self, feed: Feed, origins: dict[str, Origin]) -> None:
        read = {name: origin for name, origin in origins.items() if origin.heading}
        self._key = name_key(read[feed.key].heading or "") if feed.key in read else None
        worded = [name for name, o in read.items() if name != feed.key and o.kind in ("id", "code")]
        worded.sort(key=lambda name: name not in feed.required)
        self._worded = [key for name in worded if (key := name_key(read[name].heading or "")) != self._key]
        self._labelled: list[pa.RecordBatch] = []
        self._last: dict[int, pa.RecordBatch] = {}

    def see(self, batch: pa.RecordBatch) -> None:
        if not len(batch):
            return
        part = batch[PART][0].as_py()
        self._last[part] = batch.take([len(batch) - 1])
        if self._key is None or sum(map(len, self._labelled)) > _MAX_SUSPECTS:
            return
        if self._worded:
            thin = pc.or_(batch[self._worded[0]].is_null(), batch[self._key].is_null())
            batch = batch.filter(thin) if pc.any(thin).as_py() else batch[:0]
        fields = batch.schema.names[:-3] if self._worded else [self._key]
        labelled = np.zeros(len(batch), bool)
        for field in fields if len(batch) else ():
            labelled |= cells.mask(pc.match_substring_regex(batch[field], TOTAL_LABEL))
        if labelled.any():
            self._labelled.append(batch.filter(labelled)[:_MAX_SUSPECTS])

    def suspects(self) -> list[_Suspect]:
        rows = {row[ROW]: row for some in (*self._labelled, *self._last.values()) for row in some.to_pylist()}
        return [suspect for _, row in sorted(rows.items()) if (suspect := self._suspect(row))]

    def _suspect(self, row: dict[str, object]) -> _Suspect | None:
        text = {
            name: str(cell or "").strip() for name, cell in row.items() if name not in (ROW, PART, BROKEN)
        }
        filled = {name: cell for name, cell in text.items() if cell}
        key = filled.get(self._key or "")
        words = [key] if key and len(filled) > 1 else filled.values()
        label = next((word for word in words if re.match(TOTAL_LABEL, word) or ROW_COUNT.match(word)), None)
        sparse = all(filled.get(name, label) == label for name in self._worded)
        if label or (self._key and sparse and (self._worded or not key)):
            return _Suspect(int(str(row[ROW])) - 1, filled, label, bool(key) and key != label, sparse)
        return None


def find_totals(archive: Archive, feed: Feed, watch: Watch) -> tuple[Mask, list[Finding]]:
    """The totals rows, each with its finding. One that is plainly a total and does not add up blocks."""
    is_total = np.zeros(len(archive), bool)
    findings = []
    columns: dict[str, Floats] = {}
    for suspect in watch.suspects():
        part = archive.extract.parts[archive.stored(PART)[suspect.position].as_py()]
        since_last = max([part.rows_before, *(np.flatnonzero(is_total)[-1:] + 1)])
        spans = [np.arange(start, suspect.position) for start in (since_last, part.rows_before, 0)]
        spans = [span[~is_total[span]] for span in spans]
        names = [feed.total] if feed.total else _filled_numbers(archive, suspect)
        columns |= {name: _numbers(archive, name) for name in names if name not in columns}
        if _is_total(archive, feed, suspect, {name: columns[name] for name in names}, spans):
            is_total[suspect.position] = True
            message = f"{archive.place(suspect.position)} is a totals row, and was left out."
            findings.append(
                Finding(
                    feed=archive.extract.feed,
                    row=suspect.position + 1,
                    key=suspect.label,
                    column=feed.total,
                    value=archive.found(feed.total, [suspect.position])[0] if feed.total else None,
                    rule="totals_row",
                    consequence="left_out",
                    message=message,
                )
            )
    return is_total, findings


def _is_total(
    archive: Archive, feed: Feed, suspect: _Suspect, columns: dict[str, Floats], spans: list[np.ndarray]
) -> bool:
    if count := ROW_COUNT.match(suspect.label or ""):
        if int(count.group(1)) not in map(len, spans):
            raise _mismatch(archive, suspect, f"counts {count.group(1)} rows, but {len(spans[1])} were read")
        return True
    # With no label to go by, a sum of one or two rows may be chance.
    fewest = 1 if suspect.label else 3 if suspect.keyed else 2
    for values in columns.values():
        stated = values[suspect.position]
        if any(len(span) >= fewest and adds_up(values[span], stated, slack=0.5) for span in spans):
            return bool(suspect.label or stated)
    if not (suspect.label and suspect.sparse and feed.total and _BARE_LABEL.match(suspect.label)):
        return False
    stated = columns[feed.total][suspect.position]
    if np.isnan(stated):
        return True
    actual = np.nansum(columns[feed.total][spans[1]])
    said = f"gives {stated:,.2f} for {archive.heading(feed.total)}, but the rows add up to {actual:,.2f}"
    raise _mismatch(archive, suspect, said)


def adds_up(values: Floats, stated: float, *, slack: float = 0.005) -> bool:
    """Whether `stated` is the sum, to the half cent, or to `slack` where it was rounded to whole units."""
    total = (
        math.fsum(values[~np.isnan(values)]) if np.abs(np.nan_to_num(values)).max(initial=0) < 1e290 else 0
    )
    allowed = slack if float(stated).is_integer() and abs(stated) >= 1000 else 0.005
    return abs(total - stated) <= allowed + 1e-13 * abs(total)


def _filled_numbers(archive: Archive, suspect: _Suspect) -> list[str]:
    numeric = {field for field, cell in suspect.cells.items() if cell[-1].isdigit()}
    return [name for name in archive.names if suspect.label and name_key(archive.heading(name)) in numeric]


def _numbers(archive: Archive, name: str) -> Floats:
    return np.asarray(archive.column(name, "number").values.to_numpy(zero_copy_only=False), dtype=np.float64)


def _mismatch(archive: Archive, suspect: _Suspect, said: str) -> Blocked:
    remedy = "Rows may be missing: send the file again whole, or without its totals row."
    message = f"{archive.place(suspect.position)}: a totals row {said}. {remedy}"
    return Blocked.by(
        Finding(
            feed=archive.extract.feed,
            rule="totals_row",
            row=suspect.position + 1,
            key=suspect.label,
            message=message,
        )
    )
