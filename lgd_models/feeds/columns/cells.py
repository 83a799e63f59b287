"""Cells as text. Every source is archived as text, so that one set of readers types them all."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lgd_models.values import Mask, category_key

BLANKS = " \t\r\n\x0b\x0c\x00\x1a\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"
DATABASE_NULLS = ("NULL", "\\N")
# Starts a joined or computed cell whose value cannot be known. The reason follows it.
UNKNOWN = "#UNKNOWN: "
NOTHING = pa.scalar(None, pa.string())

# What a spreadsheet makes of a long number. "12E3" and "7e10" can be real identifiers, and stay.
_MANGLED = r"^-?\d([.,]\d+[eE][+-]?|[eE]\+)\d+$"
_EXACT = 2.0**53
_LONGEST_TEXT = 2**31 - 1


@dataclass(frozen=True)
class TypedColumn:
    """Typed values, null where empty or unreadable, and in words how they were read."""

    values: pa.Array | pa.ChunkedArray
    unreadable: Mask
    read_as: str = ""


class Ambiguous(Exception):
    """A column that can be read in two ways. The archive adds the file and the column to the message."""

    def __init__(self, position: int, doubt: str, setting: str) -> None:
        super().__init__(doubt)
        self.position, self.doubt, self.setting = position, doubt, setting


class Marked(float):
    """A number in a workbook, with the currency or percent sign that its cell's format shows beside it."""

    sign: str


class Signs(NamedTuple):
    """Which signs mean something in a column."""

    currency: bool
    percent: bool


def mask(condition: pa.Array | pa.ChunkedArray) -> Mask:
    """An Arrow condition as a writable NumPy mask, false where it is null."""
    return np.array(condition.fill_null(False).to_numpy(zero_copy_only=False), dtype=bool)


def whole(values: pa.Array | pa.ChunkedArray) -> pa.Array:
    if not isinstance(values, pa.ChunkedArray):
        return values
    if values.num_chunks == 1:
        return values.chunk(0)
    is_long = pa.types.is_string(values.type) and values.nbytes > _LONGEST_TEXT
    return (values.cast(pa.large_string()) if is_long else values).combine_chunks()


def end_to_end(columns: Sequence[TypedColumn]) -> TypedColumn:
    """Codes get one dictionary. Other values are not copied."""
    if len(columns) == 1:
        return columns[0]
    chunks = [chunk for column in columns for chunk in _chunks(column.values)]
    values = pa.chunked_array(chunks, columns[0].values.type)
    return TypedColumn(
        pa.concat_arrays(chunks) if pa.types.is_dictionary(values.type) else values,
        np.concatenate([column.unreadable for column in columns]),
        "; ".join(dict.fromkeys(column.read_as for column in columns)),
    )


def without(column: TypedColumn, rows: Mask) -> TypedColumn:
    """With these rows unreadable."""
    if not rows.any():
        return column
    values = whole(column.values).take(pa.array(np.arange(len(rows)), mask=rows))
    return replace(column, values=values, unreadable=column.unreadable | rows)


def _chunks(values: pa.Array | pa.ChunkedArray) -> list[pa.Array]:
    return list(values.chunks) if isinstance(values, pa.ChunkedArray) else [values]


def trimmed(text: pa.Array) -> pa.Array:
    """Text without the blanks around it, and null where nothing is left."""
    lengths = pc.binary_length(text)
    bare = pc.utf8_trim(text, BLANKS)
    if pc.min(lengths).as_py() != 0 and pc.sum(lengths) == pc.sum(pc.binary_length(bare)):
        return text
    return pc.if_else(pc.equal(bare, ""), NOTHING, bare)


def read_identifiers(text: pa.Array) -> TypedColumn:
    if all(map(_is_bare, bytes_of(text))) and pc.min(pc.binary_length(text)).as_py() != 0:
        return TypedColumn(text, np.zeros(len(text), bool), "identifier")
    text = trimmed(text)
    if pc.any(pc.starts_with(text, '="')).as_py():
        # ="0001" is how an export keeps a spreadsheet from dropping the zeros.
        text = trimmed(pc.replace_substring_regex(text, r'^="(.*)"$', r"\1"))
    if has_nul(text):
        text = pc.replace_substring(text, "\0", "\ufffd")
    mangled = mask(pc.match_substring_regex(text, _MANGLED))
    return TypedColumn(pc.if_else(mangled, NOTHING, text) if mangled.any() else text, mangled, "identifier")


def _is_bare(letters: NDArray[np.uint8]) -> bool:
    """Whether there is no blank, quote, plus, comma or point, so that no identifier needs a closer look."""
    return bool(
        letters.min(initial=0xFF) > ord(",")
        and letters.max(initial=0) < 0x80
        and not (letters == ord(".")).any()
    )


def bytes_of(text: pa.Array | pa.ChunkedArray) -> list[NDArray[np.uint8]]:
    """The bytes of all cells, for a quick look at which characters occur. A slice gives more than its own."""
    return [np.frombuffer(chunk.buffers()[2] or b"", np.uint8) for chunk in _chunks(text)]


def has_nul(text: pa.Array | pa.ChunkedArray) -> bool:
    """The warehouse cannot store that character, and an identifier must be the same there as here."""
    return not all(some.min(initial=1) for some in bytes_of(text))


def recoded(text: pa.Array | pa.ChunkedArray, spell: Callable[[str], str]) -> pa.DictionaryArray:
    """Each distinct value respelled once, with equal spellings merged. An empty cell is spelled from ""."""
    coded = whole(text if pa.types.is_dictionary(text.type) else text.dictionary_encode())
    found = [*coded.dictionary.to_pylist(), ""]
    spelled = pa.array([spell(normalize("NFC", value.strip(BLANKS))) or None for value in found], pa.string())
    merged = spelled.dictionary_encode()
    codes = merged.indices.take(coded.indices.fill_null(len(found) - 1))
    return pa.DictionaryArray.from_arrays(codes, merged.dictionary)


def translator(values: Mapping[str, str]) -> Callable[[str], str]:
    """Their value to ours: as written if the table has it so, else in any case or spacing."""
    if not values:
        return str
    by_key: dict[str, set[str]] = {}
    for theirs, ours in values.items():
        by_key.setdefault(category_key(theirs), set()).add(ours)
    loose = {key: ours.pop() for key, ours in by_key.items() if len(ours) == 1}
    return lambda value: values[value] if value in values else loose.get(category_key(value), value)


def cell_text(value: object, mark: str = ".") -> str | None:
    """A typed cell as text that reads back exactly: 6.0 is "6", and a fraction has the decimal `mark`."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value)) if abs(value) < _EXACT else f"{value:.16e}".replace(".", mark)
        return repr(float(value)).replace(".", mark)
    if isinstance(value, Decimal):
        digits = f"{value:f}"
        return digits.rstrip("0").rstrip(".").replace(".", mark) if "." in digits else digits
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, bytes | memoryview):
        return bytes(value).decode(errors="backslashreplace")
    return str(value)


def as_text(cells: pa.Array | Sequence[object], mark: str = ".") -> pa.Array:
    """A column of any type as text, by the rules of `cell_text`."""
    if not isinstance(cells, pa.Array):
        types = set(map(type, cells)) - {type(None)}
        if types <= {str}:
            return pa.array(cells, pa.string())
        if types != {float}:
            return pa.array([cell_text(cell, mark) for cell in cells], pa.string())
        cells = pa.array(cells, pa.float64())
    kind = cells.type
    if pa.types.is_dictionary(kind):
        return as_text(cells.dictionary, mark).take(cells.indices)
    if pa.types.is_floating(kind):
        return _floats_as_text(cells, mark)
    if pa.types.is_decimal(kind):
        return pc.replace_substring(_decimals_as_text(cells), ".", mark)
    if pa.types.is_timestamp(kind):
        return pc.replace_substring_regex(cells.cast(pa.string()), r" 00:00:00(\.0+)?$", "")
    if pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType):
        return pa.array([cell_text(cell, mark) for cell in cells.to_pylist()], pa.string())
    try:
        return cells.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.array([cell_text(cell, mark) for cell in cells.to_pylist()], pa.string())


def as_marked_text(cells: pa.Array | Sequence[object], mark: str, signs: Signs) -> pa.Array:
    """As `as_text`, with the sign after each number that a workbook shows with one."""
    text = as_text(cells, mark)
    if isinstance(cells, pa.Array) or not any(signs) or Marked not in map(type, cells):
        return text
    shown = (cell.sign if isinstance(cell, Marked) else "" for cell in cells)
    kept = [
        f" {sign}" if sign and (signs.percent if sign == "%" else signs.currency) else "" for sign in shown
    ]
    return pc.binary_join_element_wise(text, pa.array(kept), "")


def _decimals_as_text(cells: pa.Array) -> pa.Array:
    text = pc.if_else(pc.equal(cells, pa.scalar(0, cells.type)), "0", cells.cast(pa.string()))
    # Arrow writes a very small one with an exponent.
    if (tiny := mask(pc.match_substring(text, "E"))).any():
        written = pa.array(map(cell_text, cells.filter(tiny).to_pylist()), pa.string())
        text = pc.replace_with_mask(text, pa.array(tiny), written)
    return pc.replace_substring_regex(text, r"\.0+$|(\.\d*[1-9])0+$", r"\1")


def _floats_as_text(cells: pa.Array, mark: str) -> pa.Array:
    numbers = cells.to_numpy(zero_copy_only=False)
    exact = 2.0 ** (np.finfo(numbers.dtype).nmant + 1)
    with np.errstate(invalid="ignore"):
        is_whole = (np.abs(numbers) < exact) & (numbers == np.trunc(numbers))
    text = pa.array(np.where(is_whole, numbers, 0).astype(np.int64), mask=~is_whole).cast(pa.string())
    text = pc.coalesce(text, pc.if_else(is_whole, pa.scalar(None, cells.type), cells).cast(pa.string()))
    # Past `exact` the last digits are lost, which an exponent shows.
    lossy = np.isfinite(numbers) & (np.abs(numbers) >= exact)
    if lossy.any():
        text = pc.replace_with_mask(text, pa.array(lossy), pa.array([f"{n:.16e}" for n in numbers[lossy]]))
    return text if mark == "." else pc.replace_substring(text, ".", mark)
