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
from lgd_models.feeds.sources import limits
from lgd_models.feeds.sources.decoding import BLOCK
from lgd_models.feeds.sources.delimited import read_delimited
from lgd_models.feeds.sources.parquet import read_parquet
from lgd_models.feeds.sources.table import Request, SourceTable
from lgd_models.feeds.sources.workbook import read_workbook

_PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
# RuntimeError is what zipfile raises for a password or a method that it lacks.
_DAMAGE = (EOFError, OSError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MAX_NESTING = 2


def tables_in(path: Path, label: str, request: Request, scratch: Path) -> Generator[SourceTable, None, None]:
    """A file's table, or those of the files in a zip. Each must be read before the next is taken."""
    try:
        with path.open("rb") as file:
            size = file.seek(0, 2)
    except PermissionError:
        raise request.blocked(
            "unreadable_feed", f"{label} may not be read. Change its permissions."
        ) from None
    yield from _Opener(label, size, request, scratch).tables(path, label, 0)


class _Opener:
    """Holds the allowance of unpacked bytes, which all that comes out of one file shares."""

    def __init__(self, label: str, size: int, request: Request, scratch: Path) -> None:
        self.label, self.request, self.scratch = label, request, scratch
        self.limit = self.left = limits.unpacked_limit(size)

    def tables(self, path: Path, label: str, depth: int) -> Iterator[SourceTable]:
        with path.open("rb") as file:
            magic = file.read(10)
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
            said = f"{label} is an .xls workbook, or has a password. Save it as .xlsx with none."
            raise self.request.blocked("unreadable_feed", said)
        else:
            table = read_delimited(path, label, self.request, self.scratch)
            yield replace(table, line_end=None) if depth else table

    def _zipped(self, path: Path, label: str, depth: int) -> Iterator[SourceTable]:
        try:
            archive = zipfile.ZipFile(path)
        except _DAMAGE as error:
            raise self._damaged(label, error) from None
        with archive:
            members = sorted(filter(_is_data, archive.infolist()), key=lambda member: member.filename)
            # zipfile never gives more than the size that a member declares.
            if sum(member.file_size for member in members) > self.left or len(members) > limits.FILES:
                raise self._too_large()
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                try:
                    table = read_workbook(archive, path, label, self.request, self.scratch)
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
    return bool(parts) and not (member.is_dir() or parts[0] == "__MACOSX" or parts[-1].startswith("."))
