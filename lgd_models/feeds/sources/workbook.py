"""xlsx workbooks. The sheet is the one that is named, else the one with the feed's columns."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from lgd_models.config.documents import unknown
from lgd_models.feeds.columns.headers import find_header, tidy
from lgd_models.feeds.sources import limits
from lgd_models.feeds.sources.decoding import BLOCK
from lgd_models.feeds.sources.table import BATCH_CELLS, Batch, Request, SourceTable
from lgd_models.values import name_key

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

_LAST_ROW = 1_048_576
# A spreadsheet keeps 15 digits, so a number from here up has lost some.
_ROUNDED_FROM = 1e15
_FILLED_CELL = re.compile(rb"<(?:\w+:)?c\b[^>]*?\br=[\"']([A-Za-z]+)(\d+)[\"'][^>]*(?<!/)>")
_ERROR = re.compile(rb"\bt=([\"'])e\1")
_UNCALCULATED = re.compile(
    rb'<c (?![^>]*t="str")[^>]*?(r="\w+")[^>]*><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)


def read_workbook(
    archive: zipfile.ZipFile, path: Path, label: str, request: Request, scratch: Path
) -> SourceTable:
    from python_calamine import CalamineError, CalamineWorkbook

    if "xl/workbook.xml" not in archive.namelist():
        raise request.blocked("unreadable_feed", f"{label} is not an .xlsx workbook. Save it as one.")
    if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
        raise request.too_large(label, limits.WORKBOOK_BYTES)
    if _survey(archive, label, request):
        path = _with_errors_as_text(archive, scratch / "workbook.xlsx")
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheet, position, headings = _choose_sheet(book, label, request)
    except CalamineError as error:
        said = f"{label} is a damaged workbook ({error}). Save it again."
        raise request.blocked("unreadable_feed", said) from None
    request.check_width(label, len(headings))
    _check_whole(sheet, position, headings, label, request)
    return SourceTable(
        label, f'xlsx, sheet "{sheet.name}"', headings, _batches(sheet, position, len(headings))
    )


def _pieces(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """A member's XML, cut only between rows."""
    rest = b""
    with archive.open(member) as file:
        while block := file.read(max(BLOCK, len(rest))):
            rows, end, rest = (rest + block).rpartition(b"row>")
            yield rows + end
    yield rest


def _is_sheet(member: zipfile.ZipInfo) -> bool:
    return "sheet" in member.filename.lower() and member.filename.endswith(".xml")


def _survey(archive: zipfile.ZipFile, label: str, request: Request) -> bool:
    """Refuses a sheet too large to lay out in memory. Says whether any cell is an error or not calculated."""
    has_errors = False
    for member in filter(_is_sheet, archive.infolist()):
        width = height = 0
        for xml in _pieces(archive, member):
            has_errors = has_errors or bool(
                _ERROR.search(xml) or (b"<f" in xml and _UNCALCULATED.search(xml))
            )
            if places := _FILLED_CELL.findall(xml):
                letters, numbers = map(set, zip(*places, strict=True))
                width = max(width, *map(_column_number, letters))
                height = max(height, *(int(number[:12]) for number in numbers))
        if width * height > limits.WORKBOOK_CELLS:
            said = f"{label} has a sheet of {height:,} rows by {width:,} columns"
            limit = f"over the limit of {limits.WORKBOOK_CELLS:,} cells"
            raise request.blocked("limit", f"{said}, {limit}. Clear stray cells, or send CSV.")
    return has_errors


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**n for n, letter in enumerate(reversed(letters[:8].upper())))


def _with_errors_as_text(archive: zipfile.ZipFile, path: Path) -> Path:
    """A copy in which #N/A is text. Calamine reads it as empty, and an empty prior lien counts as none."""
    with zipfile.ZipFile(path, "w") as copy:
        for member in archive.infolist():
            with copy.open(member.filename, "w") as file:
                for xml in _pieces(archive, member):
                    if _is_sheet(member):
                        xml = _UNCALCULATED.sub(rb'<c \1 t="str"><v>#NOT CALCULATED</v></c>', xml)
                        xml = _ERROR.sub(b't="str"', xml)
                    file.write(xml)
    return path


def _choose_sheet(
    book: "CalamineWorkbook", label: str, request: Request
) -> tuple["CalamineSheet", int, list[str]]:
    """The sheet, the position of its header, and its headings."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if (given := request.settings.sheet) is not None:
        every = [sheet.name for sheet in sheets]
        names = [name for name in every if name_key(name) == name_key(str(given))]
        names = [str(given)] if given in names else names
        if not names and isinstance(given, int) and given > 0:
            names = every[given - 1 : given]
        if not names:
            raise request.blocked("missing_feed", f"{label}: {unknown('sheet', given, every)}")
    found = []
    for name in names:
        sheet = book.get_sheet_by_name(name)
        if sheet.height and (rows := [tidy(row) for row in islice(sheet.iter_rows(), limits.TITLE_ROWS + 1)]):
            position, (known, _) = find_header(rows, request.wanted)
            has_all = request.required <= set(map(name_key, rows[position]))
            # Every sheet with the required columns could be the feed, however many others it has.
            score = (True, 0) if has_all and request.required else (False, known)
            found.append((score, sheet, position, rows[position]))
            found = [each for each in found if each[0] == max(other[0] for other in found)]
    if not found:
        raise request.blocked("empty_file", f"{label} is empty, with not even a header. Send it again whole.")
    if len(found) > 1:
        listed = " and ".join(f'"{each[1].name}"' for each in found)
        remedy = request.remedy(f'sheet = "{found[0][1].name}" or another', "Keep one.")
        raise request.blocked("ambiguous_sheet", f"{label} has the sheets {listed}. {remedy}")
    return found[0][1:]


def _check_whole(
    sheet: "CalamineSheet", position: int, headings: list[str], label: str, request: Request
) -> None:
    if sheet.end and sheet.end[0] + 1 >= _LAST_ROW:
        said = f"{label} fills the last row that a sheet can have, so it was probably cut short. Send CSV."
        raise request.blocked("cut_short", said)
    first_column = sheet.start[1] if sheet.start else 0
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        heading = headings[left - first_column] if 0 <= left - first_column < len(headings) else ""
        if position < top < bottom and name_key(heading) in request.wanted:
            said = f"{label}, column {heading}: sheet rows {top + 1} to {bottom + 1} share a merged cell."
            raise request.blocked("merged_cells", f"{said} Give each row its own value.")


def _batches(sheet: "CalamineSheet", position: int, width: int) -> Iterator[Batch]:
    rows = islice(sheet.iter_rows(), position + 1, None)
    while some := list(islice(rows, BATCH_CELLS // width)):
        yield Batch([_cells(column) for column in zip(*some, strict=True)])


def _cells(column: Sequence[object]) -> list[object]:
    return [
        f"{cell:.14E}" if isinstance(cell, int | float) and abs(cell) >= _ROUNDED_FROM else cell
        for cell in column
    ]
