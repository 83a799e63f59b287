"""Old .xls workbooks. Calamine would read an error cell as empty, so these are read by xlrd."""

import io
from collections.abc import Iterator
from pathlib import Path

from lgd_models.feeds.sources import limits
from lgd_models.feeds.sources.table import Request, SourceTable
from lgd_models.feeds.sources.workbook import Sheet, marked, read_workbook, sign_in_format

_LAST_ROW = 65_536
# xlwt signs its files so, and gives each formula an empty text as its result.
_XLWT_MARK = b"\x5c\x00\x70\x00None  "


def read_xls(path: Path, label: str, request: Request) -> SourceTable:
    import xlrd

    if path.stat().st_size > limits.WORKBOOK_BYTES:
        raise request.too_large(label, limits.WORKBOOK_BYTES)
    content = path.read_bytes()
    is_from_xlwt = _XLWT_MARK in content

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR")
        if cell.ctype == xlrd.XL_CELL_TEXT and not cell.value and is_from_xlwt:
            return "#NOT CALCULATED"
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_958_466 - 1462 * book.datemode:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER and (sign := signs.get(cell.xf_index)):
            return marked(cell.value, sign)
        return cell.value

    def open_sheet(name: str) -> Sheet:
        sheet = book.sheet_by_name(name)

        def rows() -> Iterator[list[object]]:
            return ([value(cell) for cell in row] for row in sheet.get_rows())

        merged = [(top, bottom - 1, left) for top, bottom, left, _ in sheet.merged_cells]
        is_full = sheet.nrows >= _LAST_ROW and any(sheet.row_values(_LAST_ROW - 1))
        return Sheet(name, rows, merged, is_full)

    try:
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), formatting_info=True)
        formats = {key: sign_in_format(each.format_str or "") for key, each in book.format_map.items()}
        signs = {number: formats.get(style.format_key) for number, style in enumerate(book.xf_list)}
        visible = {sheet.name: not sheet.visibility for sheet in book.sheets()}
    except Exception as error:  # xlrd meets damage with errors of every kind.
        if "encrypted" in str(error) or "EncryptedPackage".encode("utf-16-le") in content:
            raise request.blocked("unreadable_feed", f"{label} has a password. Send it with none.") from None
        said = (
            f"{label} is an .xls workbook that is cut short or damaged, or another old Office file ({error})."
        )
        raise request.blocked("cut_short", f"{said} Send it again whole.") from None
    return read_workbook(visible, open_sheet, "xls", label, request)
