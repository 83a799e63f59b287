"""Works out the columns under `computed`, a term at a time, and keeps track of what cannot be known."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.feed_schema import ColumnType
from lgd_models.errors import UsageError
from lgd_models.feeds.columns import cells
from lgd_models.feeds.columns.cells import TypedColumn
from lgd_models.feeds.columns.expressions import SqlTerm, ValueType, WrongExpression, parse, sealed_engine
from lgd_models.values import Mask

_ARROW: dict[ValueType | None, pa.DataType] = {"number": pa.float64(), "date": pa.date32()}


@dataclass(frozen=True)
class Operand:
    """A source's column, read as an expression uses it, and its cells as they were found."""

    column: TypedColumn
    found: pa.Array


@dataclass(frozen=True)
class _Values:
    """A term's values, with the reason for each that is not known.

    An `unreadable` one stays so. A `gap` comes of an empty operand, for which a term above may provide.
    """

    values: pa.Array
    unreadable: pa.Array
    gap: pa.Array


class Computed:
    """A source's expressions. Each is parsed and tried on no rows before anything is read."""

    def __init__(self, expressions: Mapping[str, str], kinds: Mapping[str, ColumnType], place: str) -> None:
        import duckdb

        self._engine, self.terms = sealed_engine(), dict[str, SqlTerm]()
        for name, expression in expressions.items():
            kind = kinds.get(name)
            wanted: ValueType = "number" if kind == "number" else "date" if kind == "date" else "text"
            try:
                term = self.terms[name] = parse(expression, wanted, self._engine)
                if {wanted, term.type} in ({"number", "date"}, {"number", "other"}, {"date", "other"}):
                    raise WrongExpression(f"it does not give a {wanted}, which {name} is. Correct it.")
                self._evaluated(term, _one_empty_cell, 1)
            except (WrongExpression, duckdb.Error) as error:
                said = str(error).partition("\n")[0].removeprefix("Binder Error: ")
                raise UsageError(f"lgd.toml, {place}.{name}: {said}") from None

    def operands(self) -> dict[str, str]:
        """The headings that the expressions read, each with the setting of one that does."""
        return {cell.sql: f"computed.{name}" for name, term in self.terms.items() for cell in term.cells()}

    def text(self, name: str, read: Callable[[str, ValueType], Operand], rows: int) -> pa.Array:
        """A column's cells, with a decimal point. One that is not known starts with UNKNOWN and says why."""
        term = self.terms[name]
        if not rows:
            return pa.array([], pa.string())
        read_as = {(cell.sql, cell.type or "text") for cell in term.cells()}
        operands = {(sql, kind): _cell_values(sql, read(sql, kind)) for sql, kind in sorted(read_as)}
        result = self._evaluated(term, lambda cell: operands[cell.sql, cell.type or "text"], rows)
        reasons = pc.binary_join_element_wise(cells.UNKNOWN, pc.coalesce(result.unreadable, result.gap), "")
        return pc.coalesce(reasons, cells.as_text(result.values))

    def _evaluated(self, term: SqlTerm, of_cell: Callable[[SqlTerm], _Values], rows: int) -> _Values:
        if term.rule == "cell":
            return of_cell(term)
        none = pa.nulls(rows, pa.string())
        if _is_constant(term):
            [value] = self._run(_written(term), [pa.nulls(1)], strict=True)
            return _Values(pa.repeat(value, rows), none, none)
        parts = [self._evaluated(part, of_cell, rows) for part in term.parts]
        # Some functions take an argument only as a constant.
        names = [_written(part) if _is_constant(part) else f"c{n}" for n, part in enumerate(term.parts)]
        values = self._run(term.sql.format(*names), [part.values for part in parts])
        if term.rule == "case":
            return _case(values, parts, term, of_cell)
        if term.rule == "first":
            return _first(values, parts)
        unreadable, gap = (_any([getattr(part, key) for part in parts]) for key in ("unreadable", "gap"))
        if term.rule == "test":
            return _Values(values, unreadable, pc.if_else(values.is_null(), gap, cells.NOTHING))
        varying = [
            (t, _is_empty(part)) for t, part in zip(term.parts, parts, strict=True) if not _is_constant(t)
        ]
        empty = np.logical_or.reduce([rows for _, rows in varying])
        some_filled = ~np.logical_and.reduce([rows for _, rows in varying])
        gap = _any([gap, *(_said(rows & some_filled, _emptiness(part)) for part, rows in varying)])
        failed = cells.mask(values.is_null()) & (not term.sql.startswith("TRY_"))
        if pa.types.is_floating(values.type):
            failed |= cells.mask(pc.invert(pc.is_finite(values)))
        # This also sets aside what DuckDB makes of an empty operand in greatest, least and concat.
        values = pc.if_else(empty | failed, pa.scalar(None, values.type), values)
        said = "it divides by zero, or has no result" if term.type == "number" else "it has no result"
        return _Values(values, _any([unreadable, _said(failed & ~empty, said)]), gap)

    def _run(self, sql: str, columns: Sequence[pa.Array], *, strict: bool = False) -> pa.Array:
        table = pa.table({f"c{n}": column for n, column in enumerate(columns)})
        # TRY gives null for a row on which a function fails.
        result = (
            self._engine.from_arrow(table).project(f"({sql})" if strict else f"TRY({sql})").to_arrow_table()
        )
        values = cells.whole(result.column(0))
        if pa.types.is_timestamp(values.type):
            return values.cast(pa.date32(), safe=False)
        return values.cast(pa.float64()) if pa.types.is_decimal(values.type) else values


def _is_constant(term: SqlTerm) -> bool:
    return next(term.cells(), None) is None


def _written(term: SqlTerm) -> str:
    """A constant term as SQL."""
    return term.sql if term.rule == "constant" else f"({term.sql.format(*map(_written, term.parts))})"


def _one_empty_cell(cell: SqlTerm) -> _Values:
    none = pa.nulls(1, pa.string())
    return _Values(pa.nulls(1, _ARROW.get(cell.type, pa.string())), none, none)


def _cell_values(heading: str, operand: Operand) -> _Values:
    values, unreadable = cells.whole(operand.column.values), operand.column.unreadable
    reasons = none = pa.nulls(len(values), pa.string())
    if unreadable.any():
        found = cells.whole(operand.found).filter(unreadable).fill_null("")
        own = pc.binary_join_element_wise(f"{heading} is ", pc.utf8_slice_codeunits(found, 0, 100), "")
        joined = pc.utf8_slice_codeunits(found, len(cells.UNKNOWN))
        said = pc.if_else(pc.starts_with(found, cells.UNKNOWN), joined, own)
        reasons = pc.replace_with_mask(none, pa.array(unreadable), said)
    return _Values(values, reasons, none)


def _is_empty(part: _Values) -> Mask:
    return cells.mask(part.values.is_null())


def _emptiness(term: SqlTerm) -> str:
    return f"{' or '.join(dict.fromkeys(cell.sql for cell in term.cells()))} is empty"


def _said(rows: Mask, reason: str) -> pa.Array:
    return pc.if_else(rows, reason, cells.NOTHING) if rows.any() else pa.nulls(len(rows), pa.string())


def _only(rows: Mask, reasons: pa.Array) -> pa.Array:
    return pc.if_else(rows, reasons, cells.NOTHING)


def _any(reasons: Sequence[pa.Array]) -> pa.Array:
    return pc.coalesce(*reasons)


def _first(values: pa.Array, parts: Sequence[_Values]) -> _Values:
    """A later part counts only where those before it are empty."""
    reached, unreadable = np.ones(len(values), bool), []
    for part in parts:
        unreadable.append(_only(reached, part.unreadable))
        reached &= _is_empty(part)
    return _Values(values, _any(unreadable), _only(reached, _any([part.gap for part in parts])))


def _case(
    values: pa.Array, parts: Sequence[_Values], term: SqlTerm, of_cell: Callable[[SqlTerm], _Values]
) -> _Values:
    """A result counts only where it is chosen. A condition with no answer chooses none, not the next."""
    reached, undecided = np.ones(len(values), bool), np.zeros(len(values), bool)
    unreadable, gaps = [], []
    some_filled = ~np.logical_and.reduce([_is_empty(of_cell(cell)) for cell in term.cells()])
    for n in range(0, len(parts) - 1, 2):
        condition, result = parts[n : n + 2]
        unanswered, chosen = reached & _is_empty(condition), reached & cells.mask(condition.values)
        unreadable += [_only(reached, condition.unreadable), _only(chosen, result.unreadable)]
        gaps += [_said(unanswered & some_filled, _emptiness(term.parts[n])), _only(chosen, result.gap)]
        undecided |= unanswered
        reached &= ~(unanswered | chosen)
    unreadable.append(_only(reached, parts[-1].unreadable))
    gaps.append(_only(reached, parts[-1].gap))
    return _Values(pc.if_else(undecided, pa.scalar(None, values.type), values), _any(unreadable), _any(gaps))
