"""xlsx workbooks. Calamine reads the cells, from a copy in which what it would lose is spelt out."""

import html
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from lgd_models.feeds.sources import limits
from lgd_models.feeds.sources.decoding import BLOCK
from lgd_models.feeds.sources.table import Request, SourceTable
from lgd_models.feeds.sources.workbook import Sheet, marked, read_workbook, sign_in_format

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

_LAST_ROW = 1_048_576
_FILLED_CELL = re.compile(rb"<(?:\w+:)?c\b[^>]*?\br=[\"']([A-Za-z]+)(\d+)[\"'][^>]*(?<!/)>")
_ERROR = re.compile(rb"\bt=([\"'])e\1")
_FORMULA = rb'<c (?![^>]*t="str")[^>]*?(r="\w+")[^>]*><f\b[^<]*(?:</f>)?(?:%b)?</c>'
_NO_RESULT = re.compile(_FORMULA % rb"<v ?/>|<v></v>")
# XlsxWriter stores 0 for a formula's result, and asks for a calculation on opening, which a save undoes.
_NO_TRUE_RESULT = re.compile(_FORMULA % rb"<v ?/>|<v>0?</v>")
_ASKS_CALCULATION = re.compile(rb'fullCalcOnLoad="(1|true)"')
_STYLED_NUMBER = (
    rb'<c (?![^>]*t="[^n])(?=[^>]*\bs="(%b)")[^>]*?(r="\w+")[^>]*>'
    rb"(?:<f\b[^<]*(?:</f>)?)?<v>([-+.\deE]+)</v></c>"
)
# The built-in formats for money, unless the workbook redefines them.
_DOLLAR_FORMATS = dict.fromkeys(("5", "6", "7", "8", "42", "44"), "$0")
_SIGN = "\ue000"


@dataclass(frozen=True)
class _Respelling:
    """Turns into text the cells that would be misread: #N/A as empty, for one, which means no prior lien."""

    uncalculated: re.Pattern[bytes]
    signs: dict[bytes, str]
    """The sign that each style shows beside a number."""

    def apply(self, xml: bytes) -> bytes:
        def with_sign(cell: re.Match[bytes]) -> bytes:
            text = f"{_SIGN}{self.signs[cell[1]]}{_SIGN}".encode() + cell[3]
            return b'<c %b t="str"><v>%b</v></c>' % (cell[2], text)

        if b"<f" in xml:
            xml = self.uncalculated.sub(rb'<c \1 t="str"><v>#NOT CALCULATED</v></c>', xml)
        if self.signs:
            xml = re.sub(_STYLED_NUMBER % b"|".join(self.signs), with_sign, xml)
        return _ERROR.sub(b't="str"', xml)


def read_xlsx(
    archive: zipfile.ZipFile, path: Path, label: str, request: Request, scratch: Path
) -> SourceTable:
    from python_calamine import CalamineError, CalamineWorkbook

    names = archive.namelist()
    if "xl/workbook.xml" not in names:
        form = "an OpenDocument file" if "mimetype" in names else "an Office document other than a workbook"
        form = "a binary .xlsb workbook" if "xl/workbook.bin" in names else form
        raise request.blocked("unreadable_feed", f"{label} is {form}. Save it as an .xlsx workbook.")
    if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
        raise request.too_large(label, limits.WORKBOOK_BYTES)
    is_stale = _ASKS_CALCULATION.search(archive.read("xl/workbook.xml"))
    styles = archive.read("xl/styles.xml").decode(errors="replace") if "xl/styles.xml" in names else ""
    respelling = _Respelling(_NO_TRUE_RESULT if is_stale else _NO_RESULT, _signs(styles))
    if _survey(archive, label, request, respelling):
        path = _respelt(archive, scratch / "workbook.xlsx", respelling)
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            return read_workbook(_visible(book), lambda name: _sheet(book, name), "xlsx", label, request)
    except CalamineError as error:
        said = f"{label} is a damaged workbook ({error}). Save it again."
        raise request.blocked("unreadable_feed", said) from None


def _visible(book: "CalamineWorkbook") -> dict[str, bool]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = (sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet)
    return {sheet.name: sheet.visible == SheetVisibleEnum.Visible for sheet in sheets}


def _sheet(book: "CalamineWorkbook", name: str) -> Sheet:
    sheet = book.get_sheet_by_name(name)
    first_column = sheet.start[1] if sheet.start else 0
    return Sheet(
        name,
        lambda: iter(sheet.iter_rows() if sheet.height else ()),
        [(top, bottom, left - first_column) for (top, left), (bottom, _) in sheet.merged_cell_ranges or ()],
        is_full=bool(sheet.end and sheet.end[0] + 1 >= _LAST_ROW),
        restore=_restored,
    )


def _restored(cell: object) -> object:
    if isinstance(cell, str) and cell.startswith(_SIGN) and (parts := cell.split(_SIGN))[2:]:
        with suppress(ValueError):
            return marked(float(parts[2]), parts[1])
    return cell


def _signs(styles: str) -> dict[bytes, str]:
    def attribute(tag: str, name: str) -> str:
        found = re.search(rf'\b{name}="([^"]*)"', tag)
        return html.unescape(found[1]) if found else ""

    defined = re.findall(r"<numFmt\b[^>]*>", styles)
    formats = _DOLLAR_FORMATS | {attribute(tag, "numFmtId"): attribute(tag, "formatCode") for tag in defined}
    used = re.findall(r"<xf\b[^>]*>", styles.partition("<cellXfs")[2].partition("</cellXfs>")[0])
    signs = (sign_in_format(formats.get(attribute(tag, "numFmtId"), "")) for tag in used)
    return {b"%d" % style: sign for style, sign in enumerate(signs) if sign}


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


def _survey(archive: zipfile.ZipFile, label: str, request: Request, respelling: _Respelling) -> bool:
    """Refuses a sheet too large to lay out in memory. Says whether any cell needs respelling."""
    is_needed = False
    for member in filter(_is_sheet, archive.infolist()):
        width = height = 0
        for xml in _pieces(archive, member):
            is_needed = is_needed or respelling.apply(xml) != xml
            if places := _FILLED_CELL.findall(xml):
                letters, numbers = map(set, zip(*places, strict=True))
                width = max(width, *map(_column_number, letters))
                height = max(height, *(int(number[:12]) for number in numbers))
        if width * height > limits.WORKBOOK_CELLS:
            said = f"{label} has a sheet of {height:,} rows by {width:,} columns"
            limit = f"over the limit of {limits.WORKBOOK_CELLS:,} cells"
            raise request.blocked("limit", f"{said}, {limit}. Clear stray cells, or send CSV.")
    return is_needed


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**n for n, letter in enumerate(reversed(letters[:8].upper())))


def _respelt(archive: zipfile.ZipFile, path: Path, respelling: _Respelling) -> Path:
    with zipfile.ZipFile(path, "w") as copy:
        for member in archive.infolist():
            with copy.open(member.filename, "w") as file:
                for xml in _pieces(archive, member):
                    file.write(respelling.apply(xml) if _is_sheet(member) else xml)
    return path
