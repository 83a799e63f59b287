"""The rows that have left or arrived, by segment and by cause."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.feeds.columns.cells import mask, whole
from lgd_models.quality.change.counts import Subject
from lgd_models.quality.change.matching import Match, Stakes, amounts
from lgd_models.quality.change.night import WHERE, Night
from lgd_models.quality.change.pieces import ROW, SHARE, FeedRows, Piece
from lgd_models.quality.change.tallies import TallySheet, by_source
from lgd_models.values import Ints, Mask, category_key, name_key

_ENDS = ("maturity_date", "expires")
# Rows are also chosen by their date, or by a date of closing, and those are new every night.
_A_DATE = re.compile(r"(\D*\d){5}")


def status_name(feed: str, heading: str, value: str) -> str:
    return f"{feed}|{name_key(heading)}|{category_key(value)}"


def statuses(night: Night) -> set[str]:
    """The values for which `where` has removed rows, on this night or before."""
    return {*night.memory.statuses} | {
        status_name(feed, heading, value)
        for feed, extract in night.extracts.items()
        for source in extract.each_source()
        for heading, values in source.removed_by.items()
        for value in values
    }


class Reasons:
    """Why some rows of a feed were set aside on a night, if they were."""

    def __init__(self, set_aside: pa.Table, rows: FeedRows, stakes: Stakes, wanted: Mask) -> None:
        some = np.flatnonzero(wanted)
        keys = whole(stakes.ids.take(rows.owner[some])) if rows.keys is None else rows.keys.take(some)
        own = set_aside.filter(pc.is_in(set_aside["key"], value_set=keys)) if len(some) else set_aside[:0]
        own = own.filter(pc.equal(own["feed"], rows.feed))
        # A link is also set aside for a fault on another of its item's links, which says more.
        self._table = own.take(np.argsort(mask(pc.equal(own["rule"], "item_usable")), kind="stable"))
        self._place = np.full(len(rows), -1)
        self._place[some] = pc.index_in(keys, value_set=whole(self._table["key"])).fill_null(-1).to_numpy()

    def having(self, field: str, *values: str) -> Mask:
        return self._of_rows(mask(pc.is_in(self._table[field], pa.array(values, pa.string()))))

    def removed(self, feed: str, known: set[str] | None) -> tuple[Mask, Mask]:
        """The rows that `where` removed for a blank value, and for one that is not among those `known`."""
        by_where = self._table.filter(pc.equal(self._table["rule"], WHERE))
        blank, new = np.zeros((2, len(self._table)), dtype=bool)
        for each in by_where.group_by(["column", "value"]).aggregate([]).to_pylist():
            rows = mask(pc.and_(*(pc.equal(self._table[name], text) for name, text in each.items())))
            if not each["value"].strip():
                blank |= rows
            elif known is not None and not _A_DATE.match(each["value"]):
                new |= rows & (status_name(feed, each["column"], each["value"]) not in known)
        where = self.having("rule", WHERE)
        return where & self._of_rows(blank), where & self._of_rows(new)

    def note(self, position: int) -> str:
        if self._place[position] < 0:
            return ""
        [reason] = self._table.slice(self._place[position], 1).to_pylist()
        cell = (
            f'{reason["column"]} is "{(reason["value"] or "")[:40]}"' if reason["column"] else reason["rule"]
        )
        return f"removed by where, as {cell}" if reason["rule"] == WHERE else cell

    def _of_rows(self, chosen: Mask) -> Mask:
        return np.asarray(np.append(chosen, False)[self._place])


@dataclass(frozen=True)
class Occasion:
    """What holds for the whole of a comparison."""

    before: Night
    now: Night

    @cached_property
    def set_aside(self) -> pa.Table:
        return self.now.set_aside()

    @cached_property
    def set_aside_before(self) -> pa.Table:
        earlier = self.before.set_aside()
        return earlier.filter(pc.equal(earlier["consequence"], "not_recognised"))

    @cached_property
    def known_statuses(self) -> set[str] | None:
        """None where the other night is from before they were recorded."""
        return statuses(self.before) if self.before.extracts["exposures"].as_of else None

    @property
    def same_method(self) -> bool:
        return self.before.method == self.now.method


@dataclass(frozen=True)
class RowComparison:
    sheet: TallySheet
    match: Match
    stakes: Stakes
    occasion: Occasion

    def of_exposures(self, before: Piece, now: Piece) -> None:
        match, everyone = self.match, np.ones(len(self.match.before), dtype=bool)
        reasons = Reasons(self.occasion.set_aside, match.before, self.stakes, match.gone)
        in_default = mask(before.scores.columns["defaulted"]).astype(np.int8) - 1
        self._departures(match.gone, everyone, match.was < 0, reasons, (in_default, ["in default"]))
        arrived, gone = match.was < 0, by_source(match.before, match.gone)
        subject = Subject("rows_arrived", match.feed)
        self.sheet.count(subject, match.now, self.stakes, arrived, np.ones_like(arrived), against=gone)

        fallen = [mask(pc.equal(piece.scores.columns["method"], "fallback")) for piece in (before, now)]
        newly = fallen[1] & ~np.append(fallen[0], False)[match.was]
        why = Reasons(self.occasion.set_aside, match.now, self.stakes, newly)
        self._count("fell_back", match.now, newly, np.ones_like(newly), why)

    def of_linked(self) -> Mask:
        """Returns the other night's rows that are rightly gone: they ran out, or the rules changed."""
        match, occasion, sound = self.match, self.occasion, self.stakes.sound
        before, now = match.before, match.now
        reasons = Reasons(occasion.set_aside, before, self.stakes, match.gone)
        excused = _ended(before, occasion.now.as_of)
        if not occasion.same_method:
            excused |= reasons.having("consequence", "ignored") | reasons.having(
                "rule", "collateral_type_known"
            )
        excused &= match.gone
        could_go = sound[before.owner] & ~excused
        refused = match.gone & reasons.having("consequence", "not_recognised", "ignored")
        self._count("rows_refused", before, refused, could_go, reasons)

        new = (match.was < 0) & sound[now.owner] & ~_ended(now, occasion.before.as_of)
        new &= ~Reasons(occasion.set_aside_before, now, self.stakes, new).having(
            "consequence", "not_recognised"
        )
        if match.feed == "overrides":
            # A new override is somebody's decision, and is on record with their name.
            self._count("override_lost", before, match.gone, could_go, reasons)
        else:
            self._departures(match.gone & ~refused, could_go, new, reasons)
            self._count("rows_copied", now, self._copies(new), sound[now.owner])
            self._count("rows_added", now, new, sound[now.owner])
            self._splits()
        return excused

    def _count(
        self, kind: str, rows: FeedRows, marked: Mask, among: Mask, why: Reasons | None = None
    ) -> None:
        self.sheet.count(
            Subject(kind, rows.feed), rows, self.stakes, marked, among, why.note if why else _silent
        )

    def _departures(
        self, gone: Mask, among: Mask, arrived: Mask, reasons: Reasons, *segments: tuple[Ints, list[str]]
    ) -> None:
        before, feed = self.match.before, self.match.feed
        replaced = by_source(self.match.now, arrived)
        self.sheet.count(Subject("rows_left", feed), before, self.stakes, gone, among, reasons.note, replaced)
        blank, new = reasons.removed(feed, self.occasion.known_statuses)
        self._count("status_blank", before, gone & blank, among, reasons)
        self._count("status_new", before, gone & new, among, reasons)
        for kind, family, groups in self._segments(segments):
            subject = Subject(kind, feed)
            self.sheet.count_groups(
                subject, before, self.stakes, gone, among, groups, None, reasons.note, family
            )

    def _segments(
        self, more: tuple[tuple[Ints, list[str]], ...]
    ) -> Iterator[tuple[str, str, tuple[Ints, list[str]]]]:
        before = self.match.before
        yield from (("segment_left", "", groups) for groups in more)
        for name in before.columns:
            if before.is_coded(name) and not name.startswith("standing/"):
                codes, values = before.codes(name)
                yield "segment_left", name, (codes, [f"with {name} {value}" for value in values])
        extract = self.occasion.before.extracts.get(before.feed)
        starts = [part.rows_before for part in extract.parts] if extract else []
        # The rows that a delta carries over are numbered day by day, so their files cannot be told apart.
        if extract and len(before) and len(starts) > 1 and starts == sorted(set(starts)):
            file = np.searchsorted(starts, before.numbers(ROW)) - 1
            yield "file_left", "", (file, [part.label for part in extract.parts])

    def _copies(self, new: Mask) -> Mask:
        """New rows with the very amount of a row that their exposure already had, and still has."""
        now = self.match.now
        if not new.any():
            return new
        amount = amounts(now)
        kept = (self.match.was >= 0) & np.isin(now.owner, now.owner[new])
        looks = now.owner + 1j * amount
        copies = np.zeros(len(now), dtype=bool)
        copies[new] = np.isin(looks[new], looks[kept]) & (amount[new] > 0)
        return copies

    def _splits(self) -> None:
        """A link under another identifier no longer shares its item, so the item counts more than once."""
        match = self.match
        if SHARE not in match.now.columns or SHARE not in match.before.columns:
            return
        was, now = match.earlier(match.before.numbers(SHARE)), match.now.numbers(SHARE)
        split = match.renamed & (was < 1) & ((now == 1) | (now > 1.2 * was))
        # Every exposure that the item secures gains by it, and they may lie in any piece.
        whole_item, owners = self.stakes.ead.copy(), match.now.owner[split & (was > 0)]
        whole_item[owners] /= was[split & (was > 0)]
        keys = match.before.columns["collateral_id"]
        self.sheet.count(
            Subject("item_split", match.feed),
            match.now,
            replace(self.stakes, ead=whole_item),
            split,
            was < 1,
            lambda position: f"was {keys[match.was[position]].as_py()}",
        )


def _silent(_: int) -> str:
    return ""


def _ended(rows: FeedRows, day: date) -> Mask:
    ended = np.zeros(len(rows), dtype=bool)
    for name in (name for name in _ENDS if name in rows.columns and rows.is_date(name)):
        ended |= mask(pc.less(rows.columns[name], day))
    return ended
