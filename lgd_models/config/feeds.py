"""[feeds.NAME]: where a feed comes from and how its columns map to ours."""

import codecs
import re
from datetime import date
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from lgd_models.config.documents import Section

FeedName = Literal[
    "exposures", "collateral", "guarantees", "fx_rates", "overrides", "defaults", "cashflows", "macro"
]
Scalar = str | int | float | bool | date
DecimalMark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy", "ymd"]

AS_OF = re.compile(r"\{as_of(?::([^{}]+))?\}")


class FeedSettings(Section):
    path: str | None = None
    url: str | None = None
    query: str | None = None
    columns: dict[str, str] = {}
    constants: dict[str, Scalar] = {}
    values: dict[str, dict[str, Scalar]] = {}
    where: dict[str, list[Scalar]] = {}
    mode: Literal["snapshot", "delta"] = "snapshot"
    encoding: str | None = None
    separator: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    sheet: str | int | None = None
    control: dict[str, float] | str | None = None

    @field_validator("path")
    @classmethod
    def _known_placeholders(cls, path: str | None) -> str | None:
        if path and "://" in path:
            raise ValueError("a path names local files. For a database, give url and query.")
        if path and (other := re.search(r"\{[^{}]*\}|\x00", AS_OF.sub("", path))):
            raise ValueError(f"{other.group()} means nothing here. Use {{as_of}} or {{as_of:%Y%m%d}}.")
        return path

    @field_validator("where", mode="before")
    @classmethod
    def _lists(cls, where: Any) -> Any:
        if not isinstance(where, dict):
            return where
        if [] in where.values():
            raise ValueError("an empty list would keep no row. List the values to keep.")
        return {name: kept if isinstance(kept, list) else [kept] for name, kept in where.items()}

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'"{name}" is not an encoding. Use one such as "utf-8" or "cp1252".') from None
        return codecs.lookup(name).name if name else None

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        if separator in ("tab", "\\t"):
            return "\t"
        if separator is not None and not re.fullmatch(r"[\x01-\x09\x1c-\x21\x23-\x7e]", separator):
            raise ValueError('give one ASCII character, such as ";" or "\\t".')
        return separator

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.path) == bool(self.url) or bool(self.url) != bool(self.query):
            raise ValueError("give either path, or url with query.")
        if both := sorted(self.columns.keys() & self.constants.keys()):
            raise ValueError(f"{both[0]} is under both columns and constants. Keep one.")
        return self
