"""Adds to each row of a source the columns of its one matching row in a second table."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.feeds import JoinSettings
from lgd_models.errors import Blocked
from lgd_models.feeds.columns import cells
from lgd_models.feeds.columns.headers import missing_column
from lgd_models.feeds.extract import Notation
from lgd_models.feeds.rows.selection import date_formats, notation_of, wanted_cells
from lgd_models.feeds.sources.table import Batch, Request, SourceTable
from lgd_models.values import Mask, name_key

CONFLICT = f"{cells.UNKNOWN}the joined tables differ, with "


class Join:
    """The second table, held as text. Where it gives a row no one answer, that row's cells say why."""

    def __init__(
        self, tables: Iterable[SourceTable], settings: JoinSettings, request: Request, as_of: date
    ) -> None:
        self.settings, self.request = settings, request
        self.headings: list[str] = []
        self.label, self.point, self.forms = "", True, list[str]()
        pieces, broken, signs = [], [], cells.Signs(currency=bool(request.currency), percent=True)
        for table in tables:
            if not self.headings:
                self.label, self.headings = table.label, [heading for heading in table.headings if heading]
            self.point = self.point and table.point
            self.forms.append(table.form)
            needed = [*self.headings, *settings.on.values(), *settings.where]
            places = _places(table, needed, request)[: len(self.headings)]
            _places(
                replace(table, label=self.label, headings=self.headings),
                filter(None, table.headings),
                request,
            )
            keys = set(map(name_key, settings.on.values()))
            marks = ["." if name_key(h) in keys else settings.decimal or "." for h in self.headings]
            for batch in table.batches:
                pieces.append(
                    [
                        cells.as_marked_text(batch.columns[n], m, signs)
                        for n, m in zip(places, marks, strict=True)
                    ]
                )
                broken.append(batch.broken_rows())
        columns = [
            pa.chunked_array([piece[n] for piece in pieces], pa.string()) for n in range(len(self.headings))
        ]
        self.columns = dict(zip(map(name_key, self.headings), columns, strict=True))
        self.broken = np.concatenate([np.zeros(0, bool), *broken])
        keep = np.ones(len(self.broken), bool)
        for heading, values in settings.where.items():
            keep &= wanted_cells(
                self.columns[name_key(heading)], heading, values, self.notation(), request, as_of
            )
        keys_found = _keys([self.columns[name_key(heading)] for heading in settings.on.values()])
        self.keys = pc.if_else(keep | self.broken, keys_found, cells.NOTHING)
        counts = self.keys.drop_null().value_counts()
        self.repeated = counts.field("values").filter(pc.greater(counts.field("counts"), 1))

    def notation(self) -> Notation:
        formats = date_formats(self.settings.date_format, self.forms)
        return notation_of(self.settings).model_copy(update={"point": self.point, "date_format": formats})

    def added(self) -> dict[str, str]:
        """The headings that a row gains, each with its own heading's key."""
        same = {
            name_key(theirs)
            for ours, theirs in self.settings.on.items()
            if name_key(ours) == name_key(theirs)
        }
        return {self.settings.prefix + h: name_key(h) for h in self.headings if name_key(h) not in same}

    def onto(self, table: SourceTable) -> SourceTable:
        """A heading that both tables have stays one column, which is not known where they differ."""
        on = _places(table, self.settings.on, self.request)
        own = {name_key(heading): n for n, heading in enumerate(table.headings)}
        added = self.added()

        def joined(batch: Batch, matches: pa.Array, reasons: pa.Array) -> Batch:
            columns, further = list(batch.columns), []
            for heading, key in added.items():
                found = cells.whole(self.columns[key].take(matches))
                if (n := own.get(name_key(heading))) is None:
                    further.append(pc.coalesce(reasons, found))
                else:
                    columns[n] = _agreed(
                        cells.as_text(columns[n], self.settings.decimal or "."), found, reasons
                    )
            return replace(batch, columns=columns).beside(further)

        def batches() -> Iterator[Batch]:
            # Each look-up indexes the whole table, so it is done for many rows at once.
            for group in _grouped(table.batches, len(self.keys) // 4):
                keys = pa.concat_arrays([_keys([cells.as_text(b.columns[n]) for n in on]) for b in group])
                matches, reasons = self._matches(keys)
                start = 0
                for batch in group:
                    yield joined(batch, matches.slice(start, len(batch)), reasons.slice(start, len(batch)))
                    start += len(batch)

        headings = [*table.headings, *(heading for heading in added if name_key(heading) not in own)]
        return replace(table, headings=headings, batches=batches())

    def _matches(self, keys: pa.Array) -> tuple[pa.Array, pa.Array]:
        """Each key's row, and for a key with no one sound row the reason."""
        matches = pc.index_in(keys, self.keys, skip_nulls=True)
        reasons = pa.nulls(len(keys), pa.string())
        shown = pc.replace_substring(keys.fill_null("empty"), "\x1f", ", ")
        causes: list[tuple[str, Mask]] = [
            ("no row", cells.mask(matches.is_null())),
            ("several rows", cells.mask(pc.is_in(keys, self.repeated))),
            ("a broken row", cells.mask(pa.array(self.broken).take(matches))),
        ]
        for cause, rows in causes:
            if rows.any():
                said = f"{cells.UNKNOWN}{cause} for {', '.join(self.settings.on)} "
                why = pc.binary_join_element_wise(said, shown, f" in {self.label.rpartition('/')[2]}", "")
                reasons = pc.coalesce(reasons, pc.if_else(rows, why, cells.NOTHING))
        return matches, reasons


def _places(table: SourceTable, headings: Iterable[str], request: Request) -> list[int]:
    keys, places = list(map(name_key, table.headings)), []
    for heading in headings:
        if name_key(heading) not in keys:
            remedy = f"The join needs it. Restore it, or correct join under {request.section} in lgd.toml."
            raise Blocked.by(missing_column(request.feed, table.label, heading, table.headings, remedy))
        if keys.count(name_key(heading)) > 1:
            said = f'{table.label} has several columns named "{heading}". Keep one of them.'
            raise request.blocked("repeated_column", said)
        places.append(keys.index(name_key(heading)))
    return places


def _keys(columns: Sequence[pa.Array]) -> pa.Array:
    """Null where a part is empty or not known, since such rows match nothing."""
    parts = [cells.read_identifiers(cells.whole(column)).values for column in columns]
    parts = [pc.if_else(pc.starts_with(part, cells.UNKNOWN), cells.NOTHING, part) for part in parts]
    return pc.binary_join_element_wise(*parts, "\x1f") if len(parts) > 1 else parts[0]


def _agreed(own: pa.Array, found: pa.Array, reasons: pa.Array) -> pa.Array:
    own, found = cells.trimmed(own), cells.trimmed(found)
    differ = cells.mask(pc.not_equal(pc.utf8_lower(own), pc.utf8_lower(found)))
    conflict = pc.binary_join_element_wise(CONFLICT, own, " and ", found, "")
    return pc.if_else(differ, conflict, pc.coalesce(own, reasons, found))


def _grouped(batches: Iterator[Batch], rows: int) -> Iterator[list[Batch]]:
    group: list[Batch] = []
    for batch in batches:
        group.append(batch)
        if sum(map(len, group)) >= rows:
            yield group
            group = []
    if group:
        yield group
