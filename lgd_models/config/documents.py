"""Reads hand-written TOML and JSON into checked settings, with errors that name the key."""

import codecs
import difflib
import json
import tomllib
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from lgd_models.errors import UsageError

MAX_DOCUMENT_BYTES = 64 * 2**20


class Section(BaseModel):
    """A table of settings that refuses keys it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if key not in known:
                    raise ValueError(unknown("key", key, known))
        return given


S = TypeVar("S", bound=BaseModel)


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Says that `name` is not known, and suggests the nearest that is."""
    names = sorted(known)
    nearest = difflib.get_close_matches(str(name), names, n=1, cutoff=0.5)
    if nearest:
        return f'unknown {what} "{name}". Did you mean "{nearest[0]}"?'
    return f'unknown {what} "{name}". Known: {", ".join(names) or "none"}.'


def read_text(path: Path) -> str:
    """A text file as editors save it: UTF-8 or UTF-16 with or without a mark, or Windows-1252."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}. Check the path and its permissions.") from None
    if len(raw) > MAX_DOCUMENT_BYTES:
        raise UsageError(f"{path} is over the limit of {MAX_DOCUMENT_BYTES >> 20} MiB. Check the path.")
    for encoding in _likely_encodings(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise UsageError(f"{path} is not text in a known encoding. Save it as UTF-8.")


def _likely_encodings(raw: bytes) -> list[str]:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if b"\0" in raw[:2]:
        return ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    return ["utf-8", "cp1252"]


def parse_toml(text: str, source: object) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " Put a Windows path in single quotes." if "\\" in text else ""
        raise UsageError(f"{source} is not valid TOML: {error}. Correct it there.{hint}") from None


def parse_json(text: str, source: object) -> Any:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table = dict(pairs)
        if len(table) < len(pairs):
            [(twice, _)] = Counter(key for key, _ in pairs).most_common(1)
            raise UsageError(f'{source} has the key "{twice}" twice in one object. Keep one.')
        return table

    try:
        return json.loads(text, object_pairs_hook=once_each)
    except ValueError as error:
        raise UsageError(f"{source} is not valid JSON: {error}. Correct it there.") from None
    except RecursionError:
        raise UsageError(f"{source} is nested far past the limit on depth. Use a shallower one.") from None


def checked(model: type[S], document: Any, source: object) -> S:
    """`document` as a `model`, or an error with a line for each key that is wrong."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        # The values given are left out: one of them may be a password.
        raise UsageError("\n".join(_describe(problem, source) for problem in error.errors())) from None


def _describe(problem: ErrorDetails, source: object) -> str:
    place = ".".join(str(part) for part in problem["loc"] if part != "[key]")
    cause = "it is missing. Add it." if problem["type"] == "missing" else problem["msg"]
    return f"{source}{', ' + place if place else ''}: {cause.removeprefix('Value error, ')}"
