"""Rows that sum up a table instead of belonging to it. One is left out only where its figure adds up."""

import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.feed_schema import Feed
from lgd_models.errors import Blocked
from lgd_models.feeds.archive_file import stored_names
from lgd_models.feeds.columns import cells
from lgd_models.feeds.extract import BROKEN, PART, ROW, Origin
from lgd_models.feeds.rows import trailers
from lgd_models.feeds.rows.trailers import LastRow
from lgd_models.feeds.source_archive import SourceArchive
from lgd_models.feeds.sources.table import ROW_COUNT, TOTAL_LABEL
from lgd_models.findings import Finding
from lgd_models.values import Floats, Mask, name_key

_BARE_LABEL = re.compile(TOTAL_LABEL + r"\W*$")
_MAX_SUSPECTS = 2_000
_MAX_SUMS = 50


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

    def __init__(self, feed: Feed, origins: dict[str, Origin], derived: Collection[str]) -> None:
        self._derived = derived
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
        parts = batch[PART].to_numpy()
        for last in np.flatnonzero(np.diff(parts, append=-1)).tolist():
            self._last[int(parts[last])] = batch.take([last])
        if self._key is None or sum(map(len, self._labelled)) > _MAX_SUSPECTS:
            return
        if self._worded:
            thin = pc.or_(self._is_void(batch, self._worded[0]), self._is_void(batch, self._key))
            batch = batch.filter(thin) if pc.any(thin).as_py() else batch[:0]
        fields = batch.schema.names[:-3] if self._worded else [self._key]
        labelled = np.zeros(len(batch), bool)
        for field in fields if len(batch) else ():
            labelled |= cells.mask(pc.match_substring_regex(batch[field], TOTAL_LABEL))
        if labelled.any():
            self._labelled.append(batch.filter(labelled)[:_MAX_SUSPECTS])

    def _is_void(self, batch: pa.RecordBatch, field: str) -> pa.Array:
        if field not in self._derived:
            return batch[field].is_null()
        return pc.starts_with(batch[field], cells.UNKNOWN).fill_null(True)

    def suspects(self) -> list[_Suspect]:
        rows = {row[ROW]: row for some in (*self._labelled, *self._last.values()) for row in some.to_pylist()}
        return [suspect for _, row in sorted(rows.items()) if (suspect := self._suspect(row))]

    def _suspect(self, row: dict[str, object]) -> _Suspect | None:
        text = {
            name: str(cell or "").strip() for name, cell in row.items() if name not in (ROW, PART, BROKEN)
        }
        filled = {name: cell for name, cell in text.items() if cell and not cell.startswith(cells.UNKNOWN)}
        key = filled.get(self._key or "")
        words = [key] if key and len(filled) > 1 else filled.values()
        label = next((word for word in words if re.match(TOTAL_LABEL, word) or ROW_COUNT.match(word)), None)
        sparse = all(filled.get(name, label) == label for name in self._worded)
        if label or (self._key and sparse and (self._worded or not key)):
            return _Suspect(int(str(row[ROW])) - 1, filled, label, bool(key) and key != label, sparse)
        return None


def find_totals(
    archive: SourceArchive, feed: Feed, watch: Watch, last_rows: Sequence[LastRow]
) -> tuple[Mask, list[Finding]]:
    """The totals rows and trailers, with their findings. One that is plainly such and is wrong blocks."""
    is_total = np.zeros(len(archive), bool)
    numbers = cache(partial(_numbers, archive))
    findings, after_last = [], 0
    ends = {last.position: last for last in last_rows}
    suspects = {position: _Suspect(position, {}, None, True, False) for position in ends}
    for position, suspect in sorted((suspects | {each.position: each for each in watch.suspects()}).items()):
        part = [each for each in archive.extract.parts if each.rows_before <= position][-1]
        # It may sum the rows since the last total, those of its file, or all.
        starts = (max(after_last, part.rows_before), part.rows_before, 0)
        spans = [slice(start, suspect.position) for start in starts]
        counted = [(span, ~is_total[span]) for span in spans]
        is_trailer = position in ends and _is_trailer(archive, feed, ends[position], numbers, *counted[1])
        if is_trailer or (suspect.cells and _is_total(archive, feed, suspect, numbers, counted)):
            what = "a trailer" if is_trailer else "a totals row"
            is_total[suspect.position], after_last = True, suspect.position + 1
            findings.append(
                Finding(
                    feed=archive.extract.feed,
                    row=suspect.position + 1,
                    key=suspect.label,
                    column=feed.total,
                    value=suspect.cells.get(name_key(archive.heading(feed.total or ""))),
                    rule="totals_row",
                    consequence="left_out",
                    message=f"{part.label}, row {after_last - part.rows_before}: {what} is left out.",
                )
            )
    return is_total, findings


def _is_trailer(
    archive: SourceArchive,
    feed: Feed,
    last: LastRow,
    numbers: Callable[[str], Floats],
    span: slice,
    counted: Mask,
) -> bool:
    @cache
    def summands() -> list[Floats]:
        """The feed's amount first. A system may sum another column, even the identifiers."""
        columns = [numbers(feed.total)] if feed.total else []
        for field in stored_names(archive.folder / archive.extract.rows_file)[:_MAX_SUMS]:
            with suppress(Blocked):
                typed = archive.typed(field, Origin(heading=field), "number")
                columns.append(np.asarray(typed.values.to_numpy(zero_copy_only=False), dtype=np.float64))
        return [column[span][counted] for column in columns]

    def is_a_sum(figure: float, of_any: bool) -> bool:
        columns = summands() if of_any or not feed.total else [numbers(feed.total)[span][counted]]
        # A trailer often leaves out the decimal point.
        return bool(figure) and any(
            adds_up(c, figure, slack=0.5) or adds_up(c, figure / 100) for c in columns
        )

    def total() -> float:
        return float(np.nansum(numbers(feed.total)[span][counted])) if feed.total else 0.0

    verdict = trailers.judge(last, int(counted.sum()), total, is_a_sum)
    if verdict.mismatch:
        remedy = (
            "Rows may be missing: send the file again whole. If its figures mean something else, "
            f"set skip_last = 1 under {archive.extract.section} in lgd.toml."
        )
        message = f"{archive.place(last.position)}: the trailer {verdict.mismatch}. {remedy}"
        raise Blocked.by(
            Finding(feed=archive.extract.feed, rule="totals_row", row=last.position + 1, message=message)
        )
    return verdict.is_trailer


def _is_total(
    archive: SourceArchive,
    feed: Feed,
    suspect: _Suspect,
    numbers: Callable[[str], Floats],
    spans: list[tuple[slice, Mask]],
) -> bool:
    sizes = [int(counted.sum()) for _, counted in spans]
    if count := ROW_COUNT.match(suspect.label or ""):
        if int(count.group(1)) not in sizes:
            raise _mismatch(archive, suspect, f"counts {count.group(1)} rows, but {sizes[1]} were read")
        return True
    is_plain = bool(suspect.label and _BARE_LABEL.match(suspect.label))
    # With little else to go by, a sum of one or two rows may be chance.
    fewest = 1 if is_plain or (suspect.label and suspect.sparse) else 3 if suspect.keyed else 2
    for name in [feed.total] if feed.total else _filled_numbers(archive, suspect):
        stated = numbers(name)[suspect.position]
        sums = (numbers(name)[span][counted] for span, counted in spans)
        if any(len(values) >= fewest and adds_up(values, stated, slack=0.5) for values in sums):
            return bool(is_plain or stated)
    if not (is_plain and suspect.sparse and feed.total):
        return False
    stated = numbers(feed.total)[suspect.position]
    if np.isnan(stated):
        return True
    actual = np.nansum(numbers(feed.total)[spans[1][0]][spans[1][1]])
    said = f"gives {stated:,.2f} for {archive.heading(feed.total)}, but the rows add up to {actual:,.2f}"
    raise _mismatch(archive, suspect, said)


def adds_up(values: Floats, stated: float, *, slack: float = 0.005) -> bool:
    """Whether `stated` is the sum, to the half cent, or to `slack` where it was rounded to whole units."""
    allowed = slack if float(stated).is_integer() and abs(stated) >= 1000 else 0.005
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(abs(np.nansum(values) - stated) <= allowed + 1e-14 * abs(stated))


def _filled_numbers(archive: SourceArchive, suspect: _Suspect) -> list[str]:
    numeric = {field for field, cell in suspect.cells.items() if cell[-1].isdigit()}
    return [name for name in archive.names if suspect.label and name_key(archive.heading(name)) in numeric]


def _numbers(archive: SourceArchive, name: str) -> Floats:
    return np.asarray(archive.column(name, "number").values.to_numpy(zero_copy_only=False), dtype=np.float64)


def _mismatch(archive: SourceArchive, suspect: _Suspect, said: str) -> Blocked:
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
