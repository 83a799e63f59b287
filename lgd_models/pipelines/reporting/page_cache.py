"""What is worked out about a run for its pages is kept, under reports/nightly/DATE/RUN/.

All of it follows from the warehouse and the archive, so a file that is missing or damaged is made again.
"""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from lgd_models.errors import Unavailable
from lgd_models.pipelines.runs.stored_run import StoredRun
from lgd_models.warehouse.store import sha256

log = logging.getLogger(__name__)

T = TypeVar("T")
_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def key(run: StoredRun, file: str) -> str:
    return f"reports/nightly/{run.folder.removeprefix('archive/')}/{file}"


def value(run: StoredRun, name: str, kind: type[T], work_out: Callable[[], T]) -> T:
    found = read(run, name, kind)
    return write(run, name, kind, work_out()) if found is None else found


def read(run: StoredRun, name: str, kind: type[T]) -> T | None:
    content = read_bytes(run, name)
    try:
        return None if content is None else _adapter(kind).validate_json(content)
    except ValidationError:
        # Kept by another release.
        return None


def write(run: StoredRun, name: str, kind: type[T], content: T) -> T:
    write_bytes(run, name, _adapter(kind).dump_json(content))
    return content


def read_bytes(run: StoredRun, name: str) -> bytes | None:
    if not run.site.store.exists(key(run, f"kept/{name}")):
        return None
    seal, _, content = run.site.store.read(key(run, f"kept/{name}")).partition(b"\n")
    return content if seal == _seal(run, content) else None


def write_bytes(run: StoredRun, name: str, content: bytes) -> None:
    if run.row.status == "running":
        return
    try:
        run.site.store.write(key(run, f"kept/{name}"), _seal(run, content) + b"\n" + content)
    except Unavailable as error:
        # An auditor may have no right to write, and still gets the answer.
        log.debug("%s", error)


def _seal(run: StoredRun, content: bytes) -> bytes:
    # A blocked run can be taken up again, and then ends at another time with other findings.
    return f"{sha256(content)} {run.row.finished_at}".encode()
