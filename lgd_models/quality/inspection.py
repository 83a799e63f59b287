"""One feed under inspection: its typed columns, what its suite says of each row, and the findings."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from lgd_models.config.feed_schema import FEEDS, ColumnType
from lgd_models.errors import Blocked
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.columns import cells
from lgd_models.feeds.measures import ColumnRule
from lgd_models.feeds.source_archive import SourceArchive
from lgd_models.findings import Consequence, Finding
from lgd_models.quality.gx import expectations
from lgd_models.quality.gx.engine import CannotRun
from lgd_models.quality.gx.suites import Rule
from lgd_models.quality.listing import FINDINGS, Fault, findings_table, listed
from lgd_models.quality.verdicts import EXAMPLES, Judged, cannot_run
from lgd_models.values import Floats, Ints, Mask

MEND = "Correct it in the feed."
_UNREADABLE = {
    "id": "is not a usable identifier. If a spreadsheet turned it into a number, export it as text.",
    "code": f"is not known. {MEND}",
    "text": f"is not known. {MEND}",
    "number": f"is not a number. {MEND}",
    "date": f"is not a date. {MEND}",
}


@dataclass(frozen=True)
class FeedFacts:
    """What a part of a feed must be told of the whole."""

    rules: list[dict[str, ColumnRule]]
    """For each source, how its numbers and dates are written."""
    currencies: list[list[str]]
    """For each source, those that it names, if most of its rows name one."""
    judged: dict[int, Judged]
    """The rules that no part can judge alone, by their position in the suite."""


class Inspection:
    def __init__(self, archive: Archive, rules: Sequence[Rule], facts: FeedFacts | None = None) -> None:
        self.archive, self.feed, self._rules, self._facts = archive, archive.extract.feed, rules, facts
        self.failed: dict[int, Ints] = {}
        """The rows that fail each of the rules that are judged on the whole feed."""
        self.under_regime = False
        """Whether a regime is in force. If not, the columns that only a regime reads are further ones."""
        self.idle: set[str] = set()
        """Those of a regime's columns that are further ones all the same."""
        self.faults: list[Fault] = []
        """What makes rows unusable, once `run_suite` has run. The caller says with what consequence."""
        self.judged: list[Judged] = []
        self.about: list[Finding] = []
        """The findings about the feed as a whole, besides those of its pull."""
        self._columns: dict[tuple[str, ColumnType], tuple[pa.Array, Ints]] = {}
        self._noted: list[tuple[Fault, Consequence]] = []
        self._faults_noted = False

    def __len__(self) -> int:
        return len(self.archive)

    @property
    def names(self) -> Sequence[str]:
        return self.archive.names

    @property
    def layout(self) -> Sequence[str]:
        extract = self.archive.extract
        ours = {origin.heading: name for name, origin in reversed(extract.columns.items())}
        return [ours.get(heading, heading) for heading in extract.headings] or self.names

    def resolve(self, name: str) -> str | None:
        return self.archive.resolve(name)

    def declared_kind(self, name: str) -> ColumnType | None:
        return self._definition.get(name)

    def guess_kind(self, name: str) -> ColumnType:
        return self.archive.guess_kind(name)

    def declared(self) -> list[str]:
        """The columns of the feed's definition that this source has."""
        return [name for name in self._definition if self.resolve(name)]

    @property
    def _definition(self) -> dict[str, ColumnType]:
        return {name: kind for name, kind in FEEDS[self.feed].columns.items() if name not in self._unread}

    @property
    def _unread(self) -> Collection[str]:
        return self.idle if self.under_regime else FEEDS[self.feed].under_regime

    def values(self, name: str, kind: ColumnType | None = None) -> pa.Array:
        """A typed column, read once. What is empty or unreadable is null."""
        return self._read(name, kind)[0]

    def numbers(self, name: str) -> Floats:
        return np.asarray(self.values(name, "number").to_numpy(zero_copy_only=False))

    def unreadable(self, name: str, kind: ColumnType | None = None) -> Ints:
        return self._read(name, kind)[1]

    def is_readable(self, name: str, kind: ColumnType) -> bool:
        """Whether a column of numbers or dates leaves no doubt how it is written. Settles that, for good."""
        sources = [(source, origin) for source in self.archive.by_source if (origin := source.origin(name))]
        with suppress(Blocked):
            return not [
                1 for each, origin in sources if each.rule(str(each.resolve(name)), origin, kind).block
            ]
        return False

    def usual_currencies(self) -> list[list[str]]:
        return self._facts.currencies if self._facts else list(map(_usual_currencies, self.archive.by_source))

    def facts(self) -> FeedFacts:
        """Of a whole feed, whose columns of numbers and dates have been settled. Fills in `failed`."""
        judged = {}
        for number, rule in self._in_force():
            if not expectations.is_by_row(rule, self) and (verdict := self._judge(number, rule)):
                judged[number], self.failed[number] = verdict
                self.release()
        currencies: list[list[str]] = []
        with suppress(Blocked):
            currencies = self.usual_currencies()
        return FeedFacts([source.rules for source in self.archive.by_source], currencies, judged)

    def release(self) -> None:
        """Frees the typed columns."""
        self._columns.clear()

    def run_suite(self) -> None:
        broken = self.archive.broken()
        said = "has too many or too few fields. Put quotes around values that hold the separator."
        self.faults = [Fault(np.flatnonzero(broken), None, "field_count", said)]
        for name in self.declared():
            unreadable, kind = self.unreadable(name), str(self.declared_kind(name))
            self.faults.append(
                Fault(unreadable[~broken[unreadable]], name, f"{name}_readable", _UNREADABLE[kind])
            )
        for number, rule in self._in_force():
            self._apply(number, rule)
        self.faults = [fault for fault in self.faults if len(fault.positions)]

    def failing(self, *columns: str | None) -> Mask:
        """The rows with a fault: in any column, or in one of those given."""
        rows = np.zeros(len(self), dtype=bool)
        for fault in self.faults:
            if not columns or fault.column in columns:
                rows[fault.positions] = True
        return rows

    def add_fault(self, rows: Mask, column: str | None, rule: str, said: str) -> None:
        if rows.any():
            self.faults.append(Fault(np.flatnonzero(rows), column, rule, said))

    def excuse(self, column: str, rows: Mask, *, flag: bool) -> None:
        """A fault in this column no longer makes these rows unusable, unless it is by the home's own rule."""
        added = {rule.name for rule in self._rules if rule.added}
        for place, fault in enumerate(self.faults):
            if fault.column == column and fault.rule not in added:
                excused = rows[fault.positions]
                self.faults[place] = Fault(fault.positions[~excused], column, fault.rule, fault.said)
                if flag:
                    self.note(fault.positions[excused], column, fault.rule, "flagged", fault.said)

    def flag_feed(self, column: str | None, rule: str, message: str) -> None:
        """One finding about the feed as a whole."""
        finding = Finding(feed=self.feed, column=column, rule=rule, consequence="flagged", message=message)
        self.about.append(finding)

    def note_faults(self, rows: Mask, consequence: Consequence) -> None:
        """Records the faults of these rows as findings."""
        self._faults_noted = True
        for fault in self.faults:
            self.note(
                fault.positions[rows[fault.positions]], fault.column, fault.rule, consequence, fault.said
            )

    def note_what_is_left(self) -> None:
        """Where the night blocked halfway through this feed, what was already found goes on record too."""
        if not self._faults_noted:
            self.note_faults(np.ones(len(self), dtype=bool), "flagged")

    def note(
        self, rows: Mask | Ints, column: str | None, rule: str, consequence: Consequence, said: str
    ) -> None:
        positions: Any = np.flatnonzero(rows) if rows.dtype == bool else rows
        if len(positions):
            self._noted.append((Fault(positions, column, rule, said), consequence))

    def pass_over(self, rows: Mask) -> None:
        """Drops what was noted so far about rows that do not belong to the book."""
        noted, self._noted = self._noted, []
        for fault, consequence in noted:
            self.note(
                fault.positions[~rows[fault.positions]], fault.column, fault.rule, consequence, fault.said
            )

    def findings(self) -> pa.Table:
        about = findings_table([*self.archive.extract.findings, *self.about])
        return pa.concat_tables([about, self.noted()])

    def noted(self) -> pa.Table:
        """The findings about its own rows."""
        return self.placed().select(FINDINGS.names)

    def placed(self) -> pa.Table:
        """The same, with each row's position in the whole feed."""
        self.pass_over(~self.archive.own())
        return listed(self.archive, self._noted)

    def _read(self, name: str, kind: ColumnType | None) -> tuple[pa.Array, Ints]:
        key = (name, kind or FEEDS[self.feed].columns[name])
        if key not in self._columns:
            column = self.archive.column(*key)
            self._columns[key] = (cells.whole(column.values), np.flatnonzero(column.unreadable))
        return self._columns[key]

    def _in_force(self) -> list[tuple[int, Rule]]:
        rules = enumerate(self._rules)
        return [(n, rule) for n, rule in rules if rule.added or rule.kwargs.get("column") not in self._unread]

    def _apply(self, number: int, rule: Rule) -> None:
        if self._facts and number in self._facts.judged:
            judged, failing = self._facts.judged[number], self.failed[number]
        elif verdict := self._judge(number, rule):
            judged, failing = verdict
        else:
            return
        if judged.blocks:
            raise Blocked.by(*judged.blocks)
        self.judged.append(judged)
        fault = Fault(failing, judged.column, rule.name, f"{rule.cause}. {MEND}")
        if judged.observed is not None:
            if not judged.success:
                self._fail_as_a_whole(rule, judged.column, judged.observed)
        elif rule.critical and not judged.success:
            self.faults.append(fault)
        else:
            self.note(failing, judged.column, rule.name, "flagged", fault.said)

    def _judge(self, number: int, rule: Rule) -> tuple[Judged, Ints] | None:
        """With the rows that fail. None where the rule does not apply."""
        none = np.array([], np.intp)
        try:
            verdict = expectations.apply(rule, self)
        except CannotRun as error:
            return Judged(number, blocks=(cannot_run(self.feed, rule, error),)), none
        except Blocked as error:
            return Judged(number, blocks=error.findings), none
        if verdict is None:
            return None
        answer, column = verdict.answer, next(iter(verdict.columns), None)
        if answer.unexpected is None:
            return Judged(number, answer.success, column, str(answer.observed)), none
        failing = answer.unexpected
        for name, kind in verdict.columns.items():
            # An unreadable value is null here, and null passes. In a declared column it has its own finding.
            merge = np.setdiff1d if kind == self.declared_kind(name) else np.union1d
            unreadable = self.unreadable(name, kind)
            failing = merge(
                failing, unreadable if verdict.rows is None else np.intersect1d(unreadable, verdict.rows)
            )
        success = answer.success if rule.kwargs.get("mostly", 1) != 1 else not len(failing)
        own = failing[self.archive.own()[failing]]
        shown = [self.values(name, kind).take(own[:EXAMPLES]) for name, kind in verdict.columns.items()]
        values = shown[0].cast(pa.string()).to_pylist() if shown else []
        examples = tuple(zip(self.archive.positions(own[:EXAMPLES]).tolist(), values, strict=False))
        is_part = self._facts is not None
        return Judged(number, success, column, failing=len(own), examples=examples, is_part=is_part), failing

    def _fail_as_a_whole(self, rule: Rule, column: str | None, observed: str) -> None:
        finding = Finding(
            feed=self.feed,
            column=column,
            value=observed[:200],
            rule=rule.name,
            consequence="blocked" if rule.critical else "flagged",
            message=f"The {self.feed} feed as a whole, with {observed[:200]} observed, {rule.cause}. "
            "Correct the feed, or the rule.",
        )
        if rule.critical:
            raise Blocked.by(finding)
        self.about.append(finding)


def _usual_currencies(source: SourceArchive) -> list[str]:
    named, blank = set(), 0
    for _, some in source.stretches():
        stated = some.column("currency", "code").values
        named.update(stated.unique().drop_null().to_pylist())
        blank += stated.null_count
    return sorted(named) if 2 * blank <= len(source) else []
