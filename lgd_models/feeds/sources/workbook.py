"""Workbooks of either form. The sheet is the one that is named, else the one with the feed's columns."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from lgd_models.config.documents import unknown
from lgd_models.feeds.columns.cells import Marked
from lgd_models.feeds.columns.currencies import SIGN
from lgd_models.feeds.columns.headers import find_header, given_headings, tidy
from lgd_models.feeds.sources import limits
from lgd_models.feeds.sources.table import BATCH_CELLS, Batch, Request, SourceTable
from lgd_models.values import name_key

# A spreadsheet keeps 15 digits, so a number from here up has lost some.
_ROUNDED_FROM = 1e15
# In a number format: [$sign-locale], a colour, a quoted text, padding, an escaped letter, and a bare sign.
_LITERAL = re.compile(r'\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|"([^"]*)"|[_*].|\\(.)|([$€£¥₹]|[A-Z]{3}\b)')


@dataclass(frozen=True)
class Sheet:
    """`merged` has the top row, bottom row and left column of each merged cell. `restore` mends a cell."""

    name: str
    rows: Callable[[], Iterator[Sequence[object]]]
    merged: Sequence[tuple[int, int, int]]
    is_full: bool
    restore: Callable[[object], object] = lambda cell: cell


def sign_in_format(number_format: str) -> str | None:
    """The currency sign that a format shows, or % where it shows that without scaling the number."""
    shown = "".join(map("".join, _LITERAL.findall(number_format.partition(";")[0]))).strip(" ()-\xa0")
    return shown if re.fullmatch(f"{SIGN}|%", shown) else None


def marked(number: float, sign: str) -> Marked:
    cell = Marked(number)
    cell.sign = sign
    return cell


def read_workbook(
    visible: Mapping[str, bool], open_sheet: Callable[[str], Sheet], form: str, label: str, request: Request
) -> SourceTable:
    """`visible` has every sheet's name."""
    sheet, top = _choose_sheet(_candidates(visible, label, request), open_sheet, label, request)
    skipped = request.settings.skip_first
    headings = given_headings(request.settings, len(top[0]))
    above = skipped
    if headings is None:
        above += find_header(top[skipped:] or [[]], request.wanted)[0] + 1
        headings = top[min(above, len(top)) - 1]
        request.check_titles(label, headings, map(tidy, islice(sheet.rows(), 100 * limits.TITLE_ROWS)))
    elif len(headings) > len(top[0]):
        said = f"{label} has {len(top[0])} columns, but header names {len(headings)}."
        raise request.blocked("missing_column", f"{said} Correct header under {request.section} in lgd.toml.")
    request.check_width(label, len(headings))
    _check_whole(sheet, above, headings, label, request)
    batches, titles = _batches(sheet, above, len(headings)), top[: above - (request.settings.header is True)]
    return SourceTable(label, f'{form}, sheet "{sheet.name}"', headings, batches, titles=titles)


def _candidates(visible: Mapping[str, bool], label: str, request: Request) -> list[str]:
    every, given = list(visible), request.settings.sheet
    if given is None:
        return [name for name in every if visible[name]]
    names = [name for name in every if name_key(name) == name_key(str(given))]
    names = [str(given)] if given in names else names
    if not names and isinstance(given, int) and given > 0:
        names = every[given - 1 : given]
    if not names:
        raise request.blocked("missing_feed", f"{label}: {unknown('sheet', given, every)}")
    return names


def _choose_sheet(
    names: list[str], open_sheet: Callable[[str], Sheet], label: str, request: Request
) -> tuple[Sheet, list[list[str]]]:
    """The sheet, and its first rows."""
    found = []
    for sheet in map(open_sheet, names):
        first = islice(sheet.rows(), request.settings.skip_first + limits.TITLE_ROWS + 1)
        if rows := [tidy(map(sheet.restore, row)) for row in first]:
            position, (known, _) = find_header(rows, request.wanted)
            has_all = request.required <= set(map(name_key, rows[position]))
            # Every sheet with the required columns could be the feed, however many others it has.
            found.append(((True, 0) if has_all and request.required else (False, known), sheet, rows))
            found = [each for each in found if each[0] == max(other[0] for other in found)]
    if not found:
        raise request.blocked("empty_file", f"{label} is empty, with not even a header. Send it again whole.")
    if len(found) > 1:
        listed = " and ".join(f'"{each[1].name}"' for each in found)
        remedy = request.remedy(f'sheet = "{found[0][1].name}" or another', "Keep one.")
        raise request.blocked("ambiguous_sheet", f"{label} has the sheets {listed}. {remedy}")
    return found[0][1:]


def _check_whole(sheet: Sheet, above: int, headings: list[str], label: str, request: Request) -> None:
    if sheet.is_full:
        said = f"{label} fills the last row that a sheet can have, so it was probably cut short. Send CSV."
        raise request.blocked("cut_short", said)
    for top, bottom, left in sheet.merged:
        heading = headings[left] if 0 <= left < len(headings) else ""
        if above <= top < bottom and name_key(heading) in request.wanted:
            said = f"{label}, column {heading}: sheet rows {top + 1} to {bottom + 1} share a merged cell."
            raise request.blocked("merged_cells", f"{said} Give each row its own value.")


def _batches(sheet: Sheet, above: int, width: int) -> Iterator[Batch]:
    rows = islice(sheet.rows(), above, None)
    while some := list(islice(rows, BATCH_CELLS // width)):
        yield Batch([_cells(map(sheet.restore, column)) for column in zip(*some, strict=True)])


def _cells(column: Iterator[object]) -> list[object]:
    return [
        f"{cell:.14E}" if isinstance(cell, int | float) and abs(cell) >= _ROUNDED_FROM else cell
        for cell in column
    ]
