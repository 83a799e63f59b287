"""Opens a file by what it holds rather than by its name, unpacking it where it is packed."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from lgd_models.errors import Blocked
from lgd_models.feeds.columns.cells import BLANKS
from lgd_models.feeds.sources import limits
from lgd_models.feeds.sources.decoding import BLOCK, as_utf8
from lgd_models.feeds.sources.delimited import read_delimited
from lgd_models.feeds.sources.fixed_width import read_fixed_width
from lgd_models.feeds.sources.json_records import is_json, read_json
from lgd_models.feeds.sources.lines import cleared
from lgd_models.feeds.sources.parquet import read_parquet
from lgd_models.feeds.sources.partitions import MARKER_FILES, with_partitions
from lgd_models.feeds.sources.sas import SAS_MAGIC, read_sas
from lgd_models.feeds.sources.table import Request, SourceTable
from lgd_models.feeds.sources.xls import read_xls
from lgd_models.feeds.sources.xlsx import read_xlsx

_PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
# RuntimeError is what zipfile raises for a password or a method that it lacks.
_DAMAGE = (EOFError, OSError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MAX_NESTING = 2
_NOT_READ = {
    rb"HEADER RECORD\*{7}LIB|\*\*COMPRESSED\*\*": "a SAS transport file",
    rb"\$FL[23]": "an SPSS file",
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\x00": "a Stata file",
    rb"RD[AX][23]\n|X\n\x00\x00\x00": "an R data file",
    rb"SQLite format 3\x00": "a SQLite database, which needs url and query",
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": "an Access database",
    rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{8}\x00\x00": "a dBase file",
    rb"Obj\x01": "an Avro file",
    rb"ORC[\x00-\x08\x0a-\x1f]": "an ORC file",
    rb"ARROW1\x00|FEA1\x00": "an Arrow or Feather file",
    rb"\x89HDF": "an HDF5 file",
    rb"\x80[\x02-\x05][\x95c(\]}]": "a Python pickle",
    rb"%PDF-": "a PDF document",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!\x1a": "a RAR archive",
    rb".{257}ustar(  )?\x00": "a tar archive",
    rb"\x28\xb5\x2f\xfd": "packed with Zstandard",
    rb"-----BEGIN PGP|\x85[\x01\x02].\x03": "encrypted with PGP",
}
_MARKUP = re.compile(r"(?i)\s*<(\?xml|!doctype|html|table|\w+[^<>]*>\s*<)")
_CONTROL = re.compile(r"[\x00\x02-\x08\x0e-\x19]")
_FORMS = "Send CSV, fixed-width text, JSON, Parquet, SAS7BDAT, xlsx or xls."


def tables_in(path: Path, label: str, request: Request, scratch: Path) -> Generator[SourceTable, None, None]:
    """A file's table, or those of the files in a zip. Each must be read before the next is taken."""
    try:
        with path.open("rb") as file:
            size = file.seek(0, 2)
    except PermissionError:
        raise request.blocked(
            "unreadable_feed", f"{label} may not be read. Change its permissions."
        ) from None
    for table in _Opener(label, size, request, scratch).tables(path, label, 0):
        yield with_partitions(cleared(table, request), request)


class _Opener:
    """Holds the allowance of unpacked bytes, which all that comes out of one file shares."""

    def __init__(self, label: str, size: int, request: Request, scratch: Path) -> None:
        self.label, self.request, self.scratch = label, request, scratch
        self.limit = self.left = limits.unpacked_limit(size)

    def tables(self, path: Path, label: str, depth: int) -> Iterator[SourceTable]:
        with path.open("rb") as file:
            magic = file.read(512)
        packer = next((opener for mark, opener in _PACKERS.items() if re.match(mark, magic)), None)
        if depth > _MAX_NESTING:
            raise self.request.blocked("limit", f"{label} is packed more than twice over. Pack it once.")
        if packer:
            with path.open("rb") as file, packer(file) as packed:
                plain = self._unpack(packed, label, depth, file.tell)
            yield from self.tables(plain, label, depth + 1)
        elif magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield from self._zipped(path, label, depth)
        elif magic.startswith(b"PAR1"):
            yield from read_parquet(path, label, self.request)
        elif magic.startswith(b"\xd0\xcf\x11\xe0"):
            yield read_xls(path, label, self.request)
        elif magic.startswith(SAS_MAGIC):
            yield from read_sas(path, label, self.request)
        elif form := next((form for mark, form in _NOT_READ.items() if re.match(mark, magic, re.S)), None):
            raise self._not_read(label, form)
        else:
            table = self._text(path, label)
            yield replace(table, line_end=None) if depth else table

    def _text(self, path: Path, label: str) -> SourceTable:
        request = self.request
        path, encoding = as_utf8(path, label, request, self.scratch)
        with path.open("rb") as file:
            head = file.read(limits.ROW_BYTES + 1).decode(errors="ignore")
        if not head.strip(BLANKS):
            if request.settings.header is True:
                said = f"{label} is empty, with not even a header. Send it again whole."
            else:
                said = f"{label} is empty, which cannot be told from a failed export. Send it with a trailer."
            raise request.blocked("empty_file", said)
        if len(_CONTROL.findall(head[:1000].rstrip("\0"))) > 100:
            raise self._not_read(label, "not a table")
        if _MARKUP.match(head.lstrip("\ufeff")[:1000]):
            raise self._not_read(label, "an XML or HTML document")
        if request.settings.widths:
            return read_fixed_width(path, label, request, encoding)
        if is_json(head):
            return read_json(path, label, request)
        return read_delimited(path, label, request, encoding, head)

    def _not_read(self, label: str, form: str) -> Blocked:
        return self.request.blocked("unreadable_feed", f"{label} is {form}. {_FORMS}")

    def _zipped(self, path: Path, label: str, depth: int) -> Iterator[SourceTable]:
        try:
            archive = zipfile.ZipFile(path)
        except _DAMAGE as error:
            raise self._damaged(label, error) from None
        with archive:
            members = sorted(filter(_is_data, archive.infolist()), key=lambda member: member.filename)
            if len(members) > limits.FILES:
                said = (
                    f"{label} holds {len(members):,} files, over the limit of {limits.FILES:,}. Pack fewer."
                )
                raise self.request.blocked("limit", said)
            # zipfile never gives more than the size that a member declares.
            if sum(member.file_size for member in members) > self.left:
                raise self._too_large()
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                try:
                    table = read_xlsx(archive, path, label, self.request, self.scratch)
                except (EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
                    raise self._damaged(label, error) from None
                yield table
                return
            if not members:
                raise self.request.blocked("empty_file", f"{label} holds no file. Send it again whole.")
            for member in members:
                try:
                    packed = archive.open(member)
                except _DAMAGE as error:
                    raise self._damaged(label, error) from None
                with packed:
                    plain = self._unpack(packed, label, depth, lambda: path.stat().st_size)
                yield from self.tables(plain, f"{label}/{member.filename}", depth + 1)

    def _unpack(self, packed: IO[bytes], label: str, depth: int, taken: Callable[[], int]) -> Path:
        """`taken` gives the packed bytes read so far, so that a wild ratio shows long before the end."""
        plain = self.scratch / f"unpacked-{depth}"
        with plain.open("wb") as file:
            while True:
                try:
                    block = packed.read(BLOCK)
                except _DAMAGE as error:
                    raise self._damaged(label, error) from None
                if not block:
                    return plain
                self.left -= len(block)
                if self.left < 0:
                    raise self._too_large()
                if file.tell() > (limit := limits.unpacked_limit(taken())):
                    raise self.request.too_large(self.label, limit)
                file.write(block)

    def _damaged(self, label: str, error: Exception) -> Blocked:
        if "encrypted" in str(error):
            return self.request.blocked("unreadable_feed", f"{label} has a password. Send it with none.")
        said = f"{label} cannot be unpacked: it is cut short or damaged ({error}). Send it again whole."
        return self.request.blocked("cut_short", said)

    def _too_large(self) -> Blocked:
        return self.request.too_large(self.label, self.limit)


def _is_data(member: zipfile.ZipInfo) -> bool:
    parts = PurePosixPath(member.filename).parts
    if not parts or member.is_dir() or parts[0] == "__MACOSX":
        return False
    return not parts[-1].startswith((".", *MARKER_FILES))
