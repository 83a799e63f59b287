"""Finds a feed's files, and opens each by what it holds rather than by its name."""

import glob
import hashlib
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from lgd_models.config.feeds import AS_OF
from lgd_models.feeds.archive import sha256_of
from lgd_models.feeds.delimited import read_delimited
from lgd_models.feeds.headers import tidy
from lgd_models.feeds.source import BATCH_CELLS, Batch, Request, Table

_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload")


def dated(pattern: str, as_of: date) -> str:
    return AS_OF.sub(lambda match: format(as_of, match.group(1) or ""), pattern)


def find_files(pattern: str, home: Path) -> list[Path]:
    """The file of that name, else the files that it matches, without those of editors."""
    path = home / Path(pattern).expanduser()
    if path.is_file():
        return [path]
    matches = glob.iglob(str(Path(pattern).expanduser()), root_dir=home, recursive=True)  # noqa: PTH207
    paths = (home / match for match in matches)
    return sorted(path for path in paths if path.is_file() and not path.name.startswith(("~$", "_SUCCESS")))


def unfinished(paths: list[Path]) -> Path | None:
    """A file whose name says that its transfer is under way."""
    return next((path for path in paths if path.suffix.lower() in _UNFINISHED), None)


def label_of(path: Path, home: Path) -> str:
    return str(path.relative_to(home) if path.is_relative_to(home) else path)


def state_of(paths: list[Path]) -> list[tuple[Path, int, int, int]]:
    """What differs if a file was written to or replaced."""
    states = ((path, path.stat()) for path in paths if path.exists())
    return [(path, state.st_ino, state.st_size, state.st_mtime_ns) for path, state in states]


def combined_sha256(paths: list[Path]) -> str:
    """A file's SHA-256, or that of the hashes of several."""
    hashes = [sha256_of(path) for path in paths]
    return hashes[0] if len(hashes) == 1 else hashlib.sha256("\n".join(hashes).encode()).hexdigest()


def tables_in(path: Path, label: str, request: Request, scratch: Path) -> Iterator[Table]:
    with path.open("rb") as file:
        magic = file.read(8)
    if magic.startswith(b"PAR1"):
        yield from _read_parquet(path, label, request)
    else:
        yield read_delimited(path, label, request, scratch)


def _read_parquet(path: Path, label: str, request: Request) -> Iterator[Table]:
    def damaged(error: Exception) -> Exception:
        said = f"{label} is a Parquet file that is cut short or damaged ({error}). Send it again whole."
        return request.blocked("cut_short", said)

    def batches(file: pq.ParquetFile, width: int) -> Iterator[Batch]:
        try:
            for batch in file.iter_batches(BATCH_CELLS // width):
                yield Batch(batch.columns)
        except (pa.ArrowException, OSError) as error:
            raise damaged(error) from None

    try:
        file = pq.ParquetFile(path, pre_buffer=False, page_checksum_verification=True)
        headings = tidy(file.schema_arrow.names)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise damaged(error) from None
    with file:
        request.check_width(label, len(headings))
        yield Table(label, "Parquet", headings, batches(file, max(len(headings), 1)))
