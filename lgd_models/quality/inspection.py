"""One feed under inspection: its typed columns, what its suite says of each row, and the findings."""

from collections.abc import Collection, Sequence
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np
import pyarrow as pa

from lgd_models.config.feed_schema import FEEDS, ColumnType
from lgd_models.errors import Blocked
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.columns import cells
from lgd_models.feeds.columns.cells import TypedColumn
from lgd_models.findings import Consequence, Finding
from lgd_models.quality.gx import expectations
from lgd_models.quality.gx.engine import CannotRun
from lgd_models.quality.gx.suites import Rule
from lgd_models.quality.listing import Fault, findings_table, listed
from lgd_models.values import Floats, Ints, Mask

EXAMPLES = 20
MEND = "Correct it in the feed."
_UNREADABLE = {
    "id": "is not a usable identifier. If a spreadsheet turned it into a number, export it as text.",
    "code": f"is not known. {MEND}",
    "text": f"is not known. {MEND}",
    "number": f"is not a number. {MEND}",
    "date": f"is not a date. {MEND}",
}


class Inspection:
    def __init__(self, archive: Archive, rules: Sequence[Rule]) -> None:
        self.archive, self.feed, self._rules = archive, archive.extract.feed, rules
        self.under_regime = False
        """Whether a regime is in force. If not, the columns that only a regime reads are further ones."""
        self.idle: set[str] = set()
        """Those of a regime's columns that are further ones all the same."""
        self.faults: list[Fault] = []
        """What makes rows unusable, once `run_suite` has run. The caller says with what consequence."""
        self.results: list[dict[str, Any]] = []
        """Each expectation's outcome, in Great Expectations' terms."""
        self._columns: dict[tuple[str, ColumnType], tuple[pa.Array, Ints]] = {}
        self._coming: dict[tuple[str, ColumnType], Future[TypedColumn]] = {}
        self._noted: list[tuple[Fault, Consequence]] = []
        self._judged = False
        self._about_the_feed = list(archive.extract.findings)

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

    def read_ahead(self, pool: Executor) -> None:
        """Has another thread type the declared columns, and those that it has not begun are read here."""
        for name in self.declared():
            key = (name, FEEDS[self.feed].columns[name])
            self._coming[key] = pool.submit(self.archive.column, *key)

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
        for rule in self._rules:
            if rule.added or rule.kwargs.get("column") not in self._unread:
                self._apply(rule)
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
        self._about_the_feed.append(finding)

    def note_faults(self, rows: Mask, consequence: Consequence) -> None:
        """Records the faults of these rows as findings."""
        self._judged = True
        for fault in self.faults:
            self.note(
                fault.positions[rows[fault.positions]], fault.column, fault.rule, consequence, fault.said
            )

    def note_what_is_left(self) -> None:
        """Where the night blocked halfway through this feed, what was already found goes on record too."""
        if not self._judged:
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
        return pa.concat_tables([findings_table(self._about_the_feed), self.noted()])

    def noted(self) -> pa.Table:
        """The findings about rows."""
        return listed(self.archive, self._noted)

    def _read(self, name: str, kind: ColumnType | None) -> tuple[pa.Array, Ints]:
        key = (name, kind or FEEDS[self.feed].columns[name])
        if key not in self._columns:
            coming = self._coming.pop(key, None)
            column = self.archive.column(*key) if coming is None or coming.cancel() else coming.result()
            self._columns[key] = (cells.whole(column.values), np.flatnonzero(column.unreadable))
        return self._columns[key]

    def _apply(self, rule: Rule) -> None:
        try:
            verdict = expectations.apply(rule, self)
        except CannotRun as error:
            raise Blocked.by(cannot_run(self.feed, rule, error)) from None
        if verdict is None:
            return
        answer, column = verdict.answer, next(iter(verdict.columns), None)
        if answer.unexpected is None:
            self.results.append(outcome(rule, answer.success, len(self), observed_value=str(answer.observed)))
            if not answer.success:
                self._fail_as_a_whole(rule, column, answer.observed)
            return
        failing = answer.unexpected
        for name, kind in verdict.columns.items():
            # An unreadable value is null here, and null passes. In a declared column it has its own finding.
            merge = np.setdiff1d if kind == self.declared_kind(name) else np.union1d
            unreadable = self.unreadable(name, kind)
            failing = merge(
                failing, unreadable if verdict.rows is None else np.intersect1d(unreadable, verdict.rows)
            )
        success = answer.success if rule.kwargs.get("mostly", 1) != 1 else not len(failing)
        shown = [self.values(name, kind).take(failing[:EXAMPLES]) for name, kind in verdict.columns.items()]
        examples = shown[0].cast(pa.string()).to_pylist() if shown else []
        self.results.append(
            outcome(rule, success, len(self), unexpected_count=len(failing), partial_unexpected_list=examples)
        )
        fault = Fault(failing, column, rule.name, f"{rule.cause}. {MEND}")
        if rule.critical and not success:
            self.faults.append(fault)
        else:
            self.note(failing, column, rule.name, "flagged", fault.said)

    def _fail_as_a_whole(self, rule: Rule, column: str | None, observed: object) -> None:
        finding = Finding(
            feed=self.feed,
            column=column,
            value=str(observed)[:200],
            rule=rule.name,
            consequence="blocked" if rule.critical else "flagged",
            message=f"The {self.feed} feed as a whole, with {str(observed)[:200]} observed, {rule.cause}. "
            "Correct the feed, or the rule.",
        )
        if rule.critical:
            raise Blocked.by(finding)
        self._about_the_feed.append(finding)


def cannot_run(suite: str, rule: Rule, error: CannotRun) -> Finding:
    cause = str(error).rstrip(".?")
    return Finding(
        feed=suite,
        column=str(rule.kwargs["column"]) if "column" in rule.kwargs else None,
        rule=rule.name,
        message=f"The rule {rule.name} in expectations/{suite}.json failed to run: {cause}. "
        "Correct the rule, or the feed.",
    )


def outcome(rule: Rule, success: bool, rows: int, **result: Any) -> dict[str, Any]:
    """Counted over the rows, although Great Expectations saw each distinct value only once."""
    if "unexpected_count" in result:
        result["unexpected_percent"] = 100 * result["unexpected_count"] / max(rows, 1)
    return {
        "success": success,
        "expectation_config": {
            "type": rule.type,
            "kwargs": rule.kwargs,
            "meta": {"rule": rule.name},
            "severity": "critical" if rule.critical else "warning",
        },
        "result": {"element_count": rows, **result},
    }
