"""Folders that Spark and Hive write: some columns stand only in the paths, and some files are no data."""

import glob
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import PurePath
from typing import TypeVar
from urllib.parse import unquote

import pyarrow as pa

from lgd_models.feeds.sources.table import Batch, Request, SourceTable
from lgd_models.values import name_key

MARKER_FILES = ("_SUCCESS", "_metadata", "_common_metadata", "_committed_", "_started_")
UNFINISHED = "_temporary"
_PARTITION = re.compile(r"(?:^|(?<=/)|(?<=: ))(\w[\w %.-]*)=([^/=]*)/")
_NULL = "__HIVE_DEFAULT_PARTITION__"
_LOGS = {"_delta_log": "a Delta Lake table", ".hoodie": "a Hudi table"}

P = TypeVar("P", bound=PurePath)


def is_data_set(names: Iterable[str]) -> bool:
    """Whether a folder with these entries is one table."""
    return any(name.startswith(("part-", UNFINISHED, *MARKER_FILES)) or "=" in name for name in names)


def roots(paths: Iterable[P]) -> list[P]:
    """The folders of these files, and those above them as far as they are partitions or unfinished."""
    folders = {path.parent for path in paths}
    for folder in list(folders):
        while "=" in folder.name or UNFINISHED in folder.parts:
            folders.add(folder := folder.parent)
    return sorted(folders)


def check_plain(paths: Iterable[P], is_folder: Callable[[P], bool], request: Request) -> None:
    """Refuses a table whose folder also holds the files of its earlier versions."""
    for folder in (root for root in roots(paths) if "=" not in root.name):
        for log, form in _LOGS.items():
            if is_folder(folder / log):
                said = f"{folder} is {form}, whose files hold old rows too. Export it as plain Parquet."
                raise request.blocked("unreadable_feed", said)


def with_partitions(table: SourceTable, request: Request) -> SourceTable:
    """With a column for each folder such as currency=USD in the file's path, unless the file has it.

    A folder that the feed's path spells out, such as the date's, gives only a column that is wanted.
    """
    pattern = request.settings.path
    if not pattern or request.feed == "file":
        return table
    spelt = {
        name_key(unquote(name))
        for name, value in _PARTITION.findall(f"{pattern}/")
        if not glob.has_magic(value)
    }
    known = set(map(name_key, table.headings)) | (spelt - request.wanted)
    found = {unquote(name): unquote(value) for name, value in _PARTITION.findall(table.label)}
    added = {
        name: None if value == _NULL else value
        for name, value in found.items()
        if name_key(name) not in known
    }
    if not added:
        return table

    def batches() -> Iterator[Batch]:
        for batch in table.batches:
            constants = [pa.repeat(pa.scalar(value, pa.string()), len(batch)) for value in added.values()]
            yield batch.beside(constants)

    return replace(table, headings=[*table.headings, *added], batches=batches())
