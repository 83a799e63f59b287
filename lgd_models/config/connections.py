"""Airflow Connections: logins that lgd.toml names by `conn_id`, and that Airflow or the environment holds."""

import json
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import parse_qsl, unquote, urlsplit

from pydantic import BaseModel, ConfigDict, Field, field_validator

from lgd_models.config.urls import completed, keep_secret
from lgd_models.errors import UsageError

if TYPE_CHECKING:
    from sqlalchemy import URL

_SECRET_KEY = re.compile(r"(?i)pass|pwd|secret|token|private_key|keyfile_dict|account_key|connection_string")
_DIALECTS = {"postgres": "postgresql", "mssql": "mssql+pymssql", "oracle": "oracle+oracledb"}
# Airflow's hooks keep options of their own among the extras, which a driver would refuse.
_DRIVER_OPTIONS = re.compile(
    r"ssl\w+|connect_timeout|options|application_name|keepalives\w*|target_session_attrs|client_encoding"
    r"|gssencmode|krbsrvname|channel_binding|charset|unix_socket|service_name|driver"
)


class Connection(BaseModel):
    """The fields of an Airflow Connection. `database` is the one that Airflow calls schema."""

    model_config = ConfigDict(frozen=True, defer_build=True, validate_by_name=True)

    conn_type: str | None = None
    host: str | None = None
    port: int | None = None
    login: str | None = None
    password: str | None = Field(default=None, repr=False)
    database: str | None = Field(default=None, validation_alias="schema")
    extra: Mapping[str, object] = Field(default={}, repr=False)

    @field_validator("extra", mode="before")
    @classmethod
    def _from_json(cls, extra: object) -> object:
        return json.loads(extra) if extra and isinstance(extra, str) else extra or {}

    @field_validator("port", mode="before")
    @classmethod
    def _blank_is_none(cls, port: object) -> object:
        return port or None


Resolver = Callable[[str], Connection | None]
_resolver: Resolver | None = None


def use_resolver(resolver: Resolver | None) -> None:
    """Has `resolver` asked first for every Connection. It gives None for one that it does not know."""
    global _resolver
    _resolver = resolver


def resolve(conn_id: str, setting: str) -> Connection:
    """The Connection of that name. From now on its secrets are redacted. `setting` is for messages."""
    variable = f"AIRFLOW_CONN_{conn_id.upper()}"
    found = _resolver(conn_id) if _resolver else None
    if found is None and (text := os.environ.get(variable, "").strip()):
        try:
            found = Connection.model_validate_json(text) if text.startswith("{") else _from_uri(text)
        except ValueError:
            raise UsageError(
                f"lgd.toml, {setting}: {variable} is not a Connection. Write it as JSON, or as "
                "type://login:password@host:port/schema with special characters percent-encoded."
            ) from None
    if found is None:
        raise UsageError(
            f'lgd.toml, {setting}: there is no Connection "{conn_id}". Add it in Airflow or, for a command '
            f"outside Airflow, set the environment variable {variable}."
        )
    _hide({"password": found.password, "extra": found.extra})
    return found


def connection_url(conn_id: str, setting: str, folder: Path) -> "URL":
    """A database's Connection as a SQLAlchemy URL, with a SQLite path taken as relative to `folder`."""
    from sqlalchemy import URL

    found = resolve(conn_id, setting)
    if not found.conn_type:
        raise UsageError(f'lgd.toml, {setting}: the Connection "{conn_id}" has no type. Give it one.')
    if found.conn_type == "sqlite":
        return completed(URL.create("sqlite", database=found.host or found.database), folder)
    dialect = str(found.extra.get("sqlalchemy_scheme") or _DIALECTS.get(found.conn_type, found.conn_type))
    options = {key: str(value) for key, value in found.extra.items() if _DRIVER_OPTIONS.fullmatch(key)}
    url = URL.create(dialect, found.login, found.password, found.host, found.port, found.database, options)
    return completed(url, folder)


def _from_uri(uri: str) -> Connection:
    parts = urlsplit(uri)
    if not parts.scheme:
        raise ValueError("no type")
    extra = dict(parse_qsl(parts.query, keep_blank_values=True))
    # `hostname` is in lower case, which a path in its place must not be.
    host = re.sub(r":\d*$", "", parts.netloc.rpartition("@")[2]).strip("[]")
    return Connection.model_validate(
        {
            "conn_type": parts.scheme.replace("-", "_"),
            "host": unquote(host) or None,
            "port": parts.port,
            "login": unquote(parts.username or "") or None,
            "password": unquote(parts.password or "") or None,
            "schema": unquote(parts.path[1:]) or None,
            "extra": extra.get("__extra__", extra),
        }
    )


def _hide(fields: Mapping[str, object]) -> None:
    for key, value in fields.items():
        if isinstance(value, Mapping):
            _hide(value)
        elif value and isinstance(value, str) and _SECRET_KEY.search(key):
            keep_secret(value)
