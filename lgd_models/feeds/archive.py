"""An archived feed: the rows of all its sources as one table, typed one column at a time."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.feed_schema import ColumnType
from lgd_models.errors import Blocked, Refused
from lgd_models.feeds.columns import cells
from lgd_models.feeds.columns.cells import TypedColumn
from lgd_models.feeds.columns.headers import missing_column
from lgd_models.feeds.extract import PART, ROW, Extract
from lgd_models.feeds.source_archive import SourceArchive
from lgd_models.findings import Finding
from lgd_models.values import Ints, Mask, name_key

if TYPE_CHECKING:
    import pandas as pd


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Archive:
    """Identifiers have their source's prefix. Reads are independent, so threads may share one archive."""

    def __init__(self, folder: Path, extract: Extract) -> None:
        for name, expected in extract.files.items():
            path = folder / name
            if not path.is_file() or sha256_of(path) != expected:
                state = "does not match its SHA-256" if path.exists() else "is missing"
                raise Refused(f"The archived feed {path} {state}. Restore it from a backup.")
        self._hold(extract, [SourceArchive(folder, each) for each in extract.each_source()])

    def _hold(self, extract: Extract, by_source: list[SourceArchive]) -> None:
        self.folder, self.extract, self.by_source = by_source[0].folder, extract, by_source
        self.names = list(extract.columns)
        self._names = {name_key(name): name for name in self.names}
        self._starts = [0, *accumulate(map(len, by_source))]

    def __len__(self) -> int:
        return self._starts[-1]

    def positions(self, rows: Ints | None = None) -> Ints:
        """The position in the whole feed of each row, or of some."""
        return np.arange(len(self), dtype=np.int32) if rows is None else rows.astype(np.int32)

    def own(self) -> Mask:
        """The rows that it answers for. A part of a feed also holds others, on which its own depend."""
        return np.ones(len(self), bool)

    def position_of(self, source: int, position: int) -> int:
        """That of a source's row in the whole feed."""
        return self._starts[source] + position

    def stretch(self, source: int, start: int, stop: int) -> "ArchivePart":
        """Some consecutive rows of one source."""
        rows = [
            each.of_rows(range(start, stop) if n == source else range(0))
            for n, each in enumerate(self.by_source)
        ]
        positions = np.arange(self.position_of(source, start), self.position_of(source, stop), dtype=np.int32)
        return ArchivePart(
            self.extract, rows, positions, np.ones(len(positions), bool), pa.array([], pa.string())
        )

    def resolve(self, name: str) -> str | None:
        """Our name for the column that `name` spells, if the feed has it."""
        return self._names.get(name_key(name))

    def heading(self, name: str) -> str:
        """A column's name in the first source that has it."""
        origin = self.extract.columns.get(self.resolve(name) or "")
        return origin.heading if origin and origin.heading else name

    def headings(self, name: str, positions: Ints) -> pa.Array:
        """A column's name in the source of each of these rows."""
        return pa.array([source.heading(name) for source in self.by_source]).take(self._owners(positions))

    def sources(self) -> pa.DictionaryArray:
        """The name of each row's source, or null where a lone source has none."""
        names = pa.array([source.extract.name for source in self.by_source], pa.string()).dictionary_encode()
        return names.take(np.repeat(np.arange(len(names), dtype=np.int32), np.diff(self._starts)))

    def source_rows(self, positions: Ints | None = None) -> Ints:
        """Each row's number. The first is 1, empty rows do not count, and sources are numbered on."""
        return self._numbered(ROW, positions)

    def place(self, position: int) -> str:
        """The file and row of a position, for a message."""
        return str(self.places(np.array([position]))[0])

    def places(self, positions: Ints) -> pa.Array:
        parts, part = self.extract.parts, self._numbered(PART, positions)
        rows = self.source_rows(positions) - np.array([each.rows_before for each in parts])[part]
        labels = pa.array([each.label for each in parts], pa.string()).take(part)
        return pc.binary_join_element_wise(labels, pa.array(rows).cast(pa.string()), ", row ")

    def removed(self) -> pa.Array:
        """The identifiers that `where` removed or a delta closed, and that no remaining row has."""
        return cells.whole(self.removals()["id"])

    def removals(self) -> pa.Table:
        """Each such `id`, with the `heading` and the `value` for which `where` removed it."""
        tables = ((source, source.removals()) for source in self.by_source)
        return pa.concat_tables(t.set_column(0, "id", _prefixed(source, t["id"])) for source, t in tables)

    def found(self, name: str, positions: Iterable[int]) -> list[str | None]:
        """Values as the source had them."""
        wanted = np.asarray(positions if isinstance(positions, np.ndarray) else list(positions), np.int64)
        values = np.full(len(wanted), None, dtype=object)
        for source, own, local in self._split(wanted):
            text = source.text(name, local)
            if source.extract.id_prefix and (origin := source.origin(name)) and origin.kind == "id":
                text = _prefixed(source, cells.trimmed(text))
            values[own] = text.to_pylist()
        return list(values)

    def column(self, name: str, kind: ColumnType) -> TypedColumn:
        """A whole column. An absent one is all null, and an ambiguous one raises Blocked."""
        return cells.end_to_end([_column_of(source, name, kind) for source in self.by_source])

    def broken(self) -> Mask:
        """Rows with too many or too few fields. Only their identifiers are read."""
        return np.concatenate([source.broken() for source in self.by_source])

    def guess_kind(self, name: str) -> ColumnType:
        """The kind of a column: its own if any, else number or date where most cells are, else code."""
        kinds = {kind for source in self.by_source if (kind := source.guess_kind(name))}
        return kinds.pop() if len(kinds) == 1 else "code"

    def frame(self, kinds: Mapping[str, ColumnType]) -> "pd.DataFrame":
        """The named columns as a frame. Raises Blocked where one is absent or has an unreadable value."""
        columns = {}
        for name, kind in kinds.items():
            if not self.resolve(name):
                label = self.extract.parts[0].label
                raise Blocked.by(missing_column(self.extract.feed, label, name, self.names, "Add it."))
            column = self.column(name, kind)
            if column.unreadable.any():
                count = int(column.unreadable.sum())
                others = f", and {count - 1:,} more in this column" if count > 1 else ""
                cause = f"cannot be read as {'an identifier' if kind == 'id' else 'a ' + kind}"
                position = int(column.unreadable.argmax())
                if self.broken()[position]:
                    cause = "is in a row with too many or too few fields"
                said = f'"{self.found(name, [position])[0] or ""}" {cause}. Correct it{others}.'
                raise Blocked.by(self.finding(name, position, "unreadable", said))
            columns[name] = column.values
        frame: pd.DataFrame = pa.table(columns).to_pandas(date_as_object=False)
        return frame

    def finding(self, name: str, position: int, rule: str, said: str) -> Finding:
        """A blocking finding about one cell."""
        [(source, _, [local])] = self._split(np.array([position]))
        [row] = self.source_rows(np.array([position]))
        return replace(source.finding(name, int(local), rule, said), row=int(row))

    def _numbered(self, field: str, positions: Ints | None) -> Ints:
        """The number of each row, or of its file, counted on through the sources."""
        sizes = [each.rows_read if field == ROW else len(each.parts) for each in self.extract.each_source()]
        before = dict(zip(self.by_source, accumulate(sizes, initial=0), strict=False))
        if positions is None:
            return np.concatenate([each.stored(field).to_numpy() + n for each, n in before.items()])
        numbers = np.zeros(len(positions), np.int64)
        for source, own, local in self._split(positions):
            numbers[own] = source.stored(field, local).to_numpy() + before[source]
        return numbers

    def _owners(self, positions: Ints) -> Ints:
        return np.searchsorted(self._starts, positions, side="right") - 1

    def _split(self, positions: Ints) -> Iterator[tuple[SourceArchive, Mask, Ints]]:
        """Each source that has some of these positions: which they are, and their positions in it."""
        owners = self._owners(positions)
        for number, source in enumerate(self.by_source):
            if (own := owners == number).any():
                yield source, own, positions[own] - self._starts[number]


class ArchivePart(Archive):
    """Some rows of a feed, in their order, which are read just as they would be in the whole."""

    def __init__(
        self, extract: Extract, by_source: list[SourceArchive], positions: Ints, own: Mask, removed: pa.Array
    ) -> None:
        self._hold(extract, by_source)
        self._positions, self._own, self._removed = positions, own, removed

    def positions(self, rows: Ints | None = None) -> Ints:
        return self._positions if rows is None else self._positions[rows]

    def own(self) -> Mask:
        return self._own

    def removed(self) -> pa.Array:
        """Those that a row of its partition names."""
        return self._removed


def _column_of(source: SourceArchive, name: str, kind: ColumnType) -> TypedColumn:
    """One source's share of a feed's column."""
    column = source.column(name, kind)
    return replace(column, values=_prefixed(source, column.values)) if kind == "id" else column


def _prefixed(source: SourceArchive, ids: pa.Array) -> pa.Array:
    prefix = source.extract.id_prefix
    return pc.binary_join_element_wise(prefix, ids, "") if prefix else ids
