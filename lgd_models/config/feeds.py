"""[feeds.NAME]: where a feed comes from and how its columns map to ours."""

import codecs
import re
from collections.abc import Mapping
from datetime import date, datetime
from itertools import combinations
from typing import Literal, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from lgd_models.config.documents import Section

Scalar = str | int | float | bool | date
DecimalMark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy", "ymd"]

AS_OF = re.compile(r"\{as_of(?::([^{}]+))?\}")
SAS_DAYS = "sas"


def section(feed: str, name: str | None) -> str:
    """A source's place in lgd.toml, for a message."""
    return f'[[feeds.{feed}]] "{name}"' if name else f"[feeds.{feed}]"


class TableSettings(Section):
    """Where a table is, and how it is written."""

    path: str | None = None
    """A file or a glob: relative to the home, or a URL such as `sftp://` or `s3://`. `{as_of}` is the date as
    2026-09-30, and `{as_of:%Y%m%d}` takes any `strftime` format."""
    url: str | None = None
    """A database's SQLAlchemy URL, in place of `path`. `${VAR}` is read from the environment."""
    query: str | None = None
    """One SELECT statement, in which `:as_of` is bound to the date."""
    conn_id: str | None = None
    """An Airflow Connection: the login for a remote `path`, or a database in place of `url`."""
    timeout_seconds: float = Field(default=3600, gt=0, le=86_400)
    """How long a query may take. A locked table or a silent file server is given a minute at most."""
    where: dict[str, list[Scalar]] = {}
    """Their heading = the values to keep. A row must meet every condition. `"{as_of}"` keeps the date."""
    header: bool | list[str] = True
    """Whether the file has headings. With `false` they are "1", "2" and so on; or give a list of them."""
    widths: list[PositiveInt] = []
    """The width of each field of a fixed-width file."""
    skip_first: int = Field(default=0, ge=0, le=100)
    """Lines to leave out at the start of each file, such as a header record."""
    skip_last: int = Field(default=0, ge=0, le=100)
    """Lines to leave out at the end of each file, such as a trailer record."""
    encoding: str | None = None
    """A text file's encoding, such as "cp850", where the file does not settle it."""
    separator: str | None = None
    """The character between fields, where it is not a comma, semicolon, tab or pipe."""
    sheet: str | int | None = None
    """A workbook's sheet, by name or by number from 1, where several could be the feed."""
    decimal: DecimalMark | None = None
    """The decimal mark, where the numbers do not settle it."""
    date_order: DateOrder | None = None
    """The order of day, month and year, where the dates do not settle it."""
    date_format: list[str] = []
    """How dates are written: a `strftime` format such as "%m%Y", "sas" for SAS day counts, or a list of
    these. A month with no day is its first."""
    empty: list[Scalar] = []
    """Cells that mean "there is none", such as "ND5". Do not list codes that mean "unknown"."""

    @property
    def is_query(self) -> bool:
        return bool(self.query)

    @field_validator("path")
    @classmethod
    def _known_placeholders(cls, path: str | None) -> str | None:
        bare = AS_OF.sub("", re.sub(r"\$\{\w+\}", "", path) if path and "://" in path else path or "")
        if re.match(r"(sqlite|postgres|mysql|mariadb|oracle|mssql)[\w+]*://", bare):
            raise ValueError("a path names files. For a database, give url and query.")
        if other := re.search(r"\{[^{}]*\}|\x00", bare):
            raise ValueError(f"{other.group()} means nothing here. Use {{as_of}} or {{as_of:%Y%m%d}}.")
        return path

    @field_validator("where", mode="before")
    @classmethod
    def _lists(cls, where: object) -> object:
        if not isinstance(where, dict):
            return where
        if [] in where.values():
            raise ValueError("an empty list would keep no row. List the values to keep.")
        return {name: kept if isinstance(kept, list) else [kept] for name, kept in where.items()}

    @field_validator("date_format", "empty", mode="before")
    @classmethod
    def _one_or_several(cls, given: object) -> object:
        return given if isinstance(given, list) else [given]

    @field_validator("date_format")
    @classmethod
    def _names_a_month(cls, formats: list[str]) -> list[str]:
        for written in (each for each in formats if each.lower() != SAS_DAYS):
            try:
                read = datetime.strptime(format(datetime(2026, 11, 23), written), written)  # noqa: DTZ001, DTZ007
            except (ValueError, re.error):
                read = None
            if read is None or (read.year, read.month) != (2026, 11):
                raise ValueError(f'"{written}" gives no year and month. Use a format like "%m%Y", or "sas".')
        return [SAS_DAYS if each.lower() == SAS_DAYS else each for each in formats]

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
    def _one_layout(self) -> Self:
        if self.widths and self.separator:
            raise ValueError("give either widths or separator.")
        if self.header == []:
            raise ValueError("header is an empty list. List the headings, or set it to false.")
        if self.widths and isinstance(self.header, list) and len(self.header) != len(self.widths):
            raise ValueError(f"header has {len(self.header)} names, and widths {len(self.widths)} fields.")
        return self

    def _check_place(self) -> None:
        is_file = self.path and not (self.url or self.query)
        is_query = self.query and not self.path and bool(self.url) != bool(self.conn_id)
        if not (is_file or is_query):
            raise ValueError("give either path, or url with query, or conn_id with query.")


class JoinSettings(TableSettings):
    """A second table, whose one matching row adds its columns to a source's row.

    What it does not say about its login, its numbers and its dates is as for the source.
    """

    on: dict[str, str]
    """The heading that both tables have, a list of them, or { the source's heading = this table's }."""
    prefix: str = ""
    """Put before this table's headings, where both tables have a heading that means different things."""

    @field_validator("on", mode="before")
    @classmethod
    def _pairs(cls, on: object) -> object:
        names = [on] if isinstance(on, str) else on
        if not names:
            raise ValueError("name the heading that both tables have.")
        return {str(name): name for name in names} if isinstance(names, list) else names

    def within(self, source: TableSettings) -> "JoinSettings":
        """With what it takes over from its source."""
        shared = {"timeout_seconds", "encoding", "decimal", "date_order", "date_format", "empty"}
        if self.query and source.query and not (self.url or self.conn_id):
            shared |= {"url", "conn_id"}
        elif self.path and source.path and _server(self.path) == _server(source.path):
            shared |= {"conn_id"}
        joined = self.model_copy(update={key: getattr(source, key) for key in shared - self.model_fields_set})
        joined._check_place()
        return joined


def _server(path: str) -> list[str]:
    return path.split("/")[:3] if "://" in path else []


class FeedSettings(TableSettings):
    """A feed's one source or, where lgd.toml has `[[feeds.NAME]]`, the list of them."""

    name: str | None = Field(default=None, pattern=r"^\w[\w .&-]{0,63}$")
    """The source's name, which is needed where a feed has several."""
    id_prefix: str = Field(default="", max_length=64, pattern=r"^([^\s\x00][^\x00]*)?$")
    """Put before every identifier that this source gives, so that two sources may number alike."""
    columns: dict[str, str] = {}
    """Our column = their heading. Two of ours may name the same heading."""
    constants: dict[str, Scalar] = {}
    """Our column = one value for every row. It replaces a column of that name in the source."""
    computed: dict[str, str] = {}
    """Our column = a SQL expression on the row's own cells, with their headings in double quotes."""
    values: dict[str, dict[str, Scalar]] = {}
    """Our column = { their value = ours }. "" stands for empty on either side."""
    join: list[JoinSettings] = []
    """Further tables, each of which adds the columns of its one matching row."""
    mode: Literal["snapshot", "delta"] = "snapshot"
    """Whether a night's rows are the whole feed, or changes to the previous date's."""
    control: dict[str, float] | str | None = None
    """Control totals: a file or a query with one row of them, or a table of fixed ones."""
    sources: list["FeedSettings"] = []
    """The sources of a feed that has several. Write each as a table `[[feeds.NAME]]` of these settings."""

    def each_source(self) -> list["FeedSettings"]:
        return self.sources or [self]

    def each_table(self) -> list[TableSettings]:
        """Every file pattern and query that the feed's rows come from."""
        return [
            table
            for source in self.each_source()
            for table in (source, *(join.within(source) for join in source.join))
        ]

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, given: object) -> object:
        if not isinstance(given, list):
            return given
        if len(given) == 1:
            return given[0]
        is_delta = any(isinstance(each, dict) and each.get("mode") == "delta" for each in given)
        return {"sources": given, "mode": "delta" if is_delta else "snapshot"}

    @field_validator("join", mode="before")
    @classmethod
    def _one_or_several_joins(cls, given: object) -> object:
        return [given] if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.sources:
            self._check_sources()
            return self
        self._check_place()
        for number, join in enumerate(self.join, 1):
            try:
                join.within(self)
            except ValueError as error:
                raise ValueError(f"join {number}: {error}") from None
        given: dict[str, Mapping[str, object]] = {
            "columns": self.columns,
            "constants": self.constants,
            "computed": self.computed,
        }
        for one, other in combinations(given, 2):
            if both := sorted(given[one].keys() & given[other].keys()):
                raise ValueError(f"{both[0]} is under both {one} and {other}. Keep one.")
        return self

    def _check_sources(self) -> None:
        is_delta = any(source.mode == "delta" for source in self.sources)
        beside = self.model_dump(exclude_defaults=True).keys() - {"sources", "mode"}
        if beside or is_delta != (self.mode == "delta") or any(source.sources for source in self.sources):
            raise ValueError("write each source as a table [[feeds.NAME]] with all of its own settings.")
        names = [(source.name or "").casefold() for source in self.sources]
        if "" in names or len(set(names)) < len(names):
            raise ValueError('give each of its sources a name of its own, such as name = "retail".')
