"""JSON files: a list of records, one record to a line, or one object that holds such a list."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TextIO

from lgd_models.errors import Blocked
from lgd_models.feeds.sources import limits
from lgd_models.feeds.sources.decoding import BLOCK
from lgd_models.feeds.sources.records import cut_short, too_long
from lgd_models.feeds.sources.table import BATCH_CELLS, Batch, Request, SourceTable
from lgd_models.values import name_key

_START = re.compile(r'\ufeff*\s*(\[\s*(\]\s*$|\{\s*["}]|\[)|\{\s*"[^\n]*?"\s*:)')
_BETWEEN = re.compile(r"[\s,\x1a\x1e]*")
_NESTED = frozenset({dict, list})
_SHAPE = "Send a list of objects, each of which is a row."

Record = dict[str, object]


class _Repeated(ValueError):
    """One object has a key twice."""


def is_json(head: str) -> bool:
    return bool(_START.match(head))


def read_json(path: Path, label: str, request: Request) -> SourceTable:
    """Reads the file twice, since any record may bring a new key. One that lacks a key has it empty."""
    source = _Records(path, label, request)
    keys: dict[str, None] = {}
    for record in source.flat():
        if not record.keys() <= keys.keys():
            keys |= dict.fromkeys(record)
            request.check_width(label, len(keys))
    headings = list(keys) or sorted(request.required)
    inner = {key: [other for other in keys if other.startswith(f"{key}.")] for key in keys}

    def batches() -> Iterator[Batch]:
        records = source.flat()
        while some := list(islice(records, BATCH_CELLS // 4 // max(len(keys), 1))):
            yield Batch([_column(some, key, inner.get(key, [])) for key in keys])

    return SourceTable(label, "JSON", headings, batches(), is_void=not keys)


def _column(records: list[Record], key: str, inner: list[str]) -> list[object]:
    """Where a record has an object and others have a value, its cell is not an empty one."""
    if not inner:
        return [record.get(key) for record in records]
    return [record.get(key, None if record.keys().isdisjoint(inner) else "{...}") for record in records]


class _Records:
    def __init__(self, path: Path, label: str, request: Request) -> None:
        self.path, self.label, self.request = path, label, request
        self.decoder = json.JSONDecoder(object_pairs_hook=_once_each, parse_constant=str)
        self.count = 0

    def flat(self) -> Iterator[Record]:
        self.count = 0
        with self.path.open(encoding="utf-8-sig") as file:
            try:
                for record in self._values(file):
                    if not isinstance(record, dict):
                        raise self._refused(f"has no object as record {self.count + 1}. {_SHAPE}")
                    yield _flattened(record)
                    self.count += 1
            except _Repeated as error:
                said = f'has the key "{error}" twice in record {self.count + 1}. Keep one.'
                raise self._refused(said) from None
            except RecursionError:
                raise self.request.blocked("limit", f"{self.label} is nested too deep. {_SHAPE}") from None
            except ValueError as error:
                cause = getattr(error, "msg", error)
                raise self._refused(
                    f"is not valid JSON in record {self.count + 1} ({cause}). Correct it."
                ) from None

    def _values(self, file: TextIO) -> Iterator[object]:
        """Holds a block of text at a time, unless all of it is one object."""
        text = file.read(BLOCK).lstrip()
        is_list = text.startswith("[")
        place, is_first = int(is_list), not is_list
        while True:
            between = _BETWEEN.match(text, place)
            place = between.end() if between else place
            if is_list and text.startswith("]", place):
                if (text[place + 1 :] + file.read(BLOCK)).strip(" \t\r\n\x1a"):
                    raise self._refused(f"goes on after the end of its list. {_SHAPE}")
                return
            try:
                value, end = self.decoder.raw_decode(text, place)
            except json.JSONDecodeError as error:
                # A record that merely goes on in the next block has no line end after the fault.
                if "\n" in text[error.pos :].rstrip():
                    raise
                is_whole = text.rstrip().endswith("}") and error.pos < len(text.rstrip())
                text, place = text[place:], 0
                if len(text) > (limits.JSON_OBJECT_BYTES if is_first else limits.ROW_BYTES):
                    raise self._too_long(is_first) from None
                if more := file.read(max(BLOCK, len(text))):
                    text += more
                    continue
                if is_whole:
                    raise
                if text or is_list:
                    raise cut_short(self.label, f"stops in record {self.count + 1}", self.request) from None
                return
            place = end
            yield from self._within(value) if is_first else [value]
            is_first = False

    def _within(self, value: object) -> list[object]:
        """The records that a file's first object holds, or that object if it is a record itself."""
        record, wanted = (
            _flattened(value, keep_lists=True) if isinstance(value, dict) else {},
            self.request.wanted,
        )
        lists = {key: each for key, each in record.items() if isinstance(each, list)}
        plain = set(map(name_key, record.keys() - lists.keys()))
        if self.request.required and self.request.required <= plain:
            return [value]
        scores = {
            key: (
                len(wanted.intersection(map(name_key, _flattened(each[0]))) if each else ()),
                key == self.request.feed,
            )
            for key, each in lists.items()
            if not each or isinstance(each[0], dict)
        }
        best = [key for key, score in scores.items() if score == max(scores.values())]
        if len(best) > 1:
            raise self._refused(f'has the lists "{best[0]}" and "{best[1]}". Keep one.')
        if best and scores[best[0]][0] >= len(wanted & plain) * bool(lists[best[0]]):
            return lists[best[0]]
        if isinstance(value, dict) and set(map(type, value.values())) <= _NESTED and not wanted & plain:
            raise self._refused(f"is JSON that is laid out by column or by key. {_SHAPE}")
        return [value]

    def _too_long(self, is_whole: bool) -> Blocked:
        if not is_whole:
            return too_long(self.label, f"record {self.count + 1}", self.request)
        said = f"{self.label} is one JSON object of over {limits.JSON_OBJECT_BYTES >> 20} MiB, its limit."
        return self.request.blocked("limit", f"{said} {_SHAPE}")

    def _refused(self, said: str) -> Blocked:
        return self.request.blocked("unreadable_feed", f"{self.label} {said}")


def _once_each(pairs: list[tuple[str, object]]) -> Record:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise _Repeated(Counter(key for key, _ in pairs).most_common(1)[0][0])
    return record


def _flattened(record: Record, *, keep_lists: bool = False) -> Record:
    """An object within gives headings such as borrower.id. A list stays as JSON text."""
    if _NESTED.isdisjoint(map(type, record.values())):
        return record
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= {
                f"{key}.{inner}": cell for inner, cell in _flattened(value, keep_lists=keep_lists).items()
            }
        else:
            flat[key] = json.dumps(value) if isinstance(value, list) and not keep_lists else value
    return flat
