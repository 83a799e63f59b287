"""URLs in settings: variables filled in, and passwords kept out of every message."""

import os
import re
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote

from lgd_models.errors import UsageError

if TYPE_CHECKING:
    from sqlalchemy import URL

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_USER_INFO = re.compile(r"(://[^:/@\s]*:)(\S*)(@)")
_PARAMETER = re.compile(r"(?i)((?:password|passwd|pwd|secret|token)\w*(?:=|%3D))([^&;\s\"']+)")
_passwords: set[str] = set()


def expand(url: str, setting: str) -> str:
    """`url` with each ${VAR} read from the environment."""

    def fill(match: re.Match[str]) -> str:
        name = match.group(1)
        if name not in os.environ:
            raise UsageError(f"lgd.toml, {setting}: the environment variable {name} is not set. Set it.")
        value = os.environ[name]
        before, after = url[: match.start()], url[match.end() :]
        is_password = re.search(r"://[^:/@]*:$", before) and after.startswith("@")
        return quote(value, safe="") if is_password else value

    expanded = _VARIABLE.sub(fill, url)
    for pattern in (_USER_INFO, _PARAMETER):
        for match in pattern.finditer(expanded):
            keep_secret(match.group(2))
    return expanded


def keep_secret(secret: str) -> None:
    """From now on `redact` hides this text, as it is and as a URL spells it."""
    _passwords.update((secret, unquote(secret), quote(secret, safe="")))


def database_url(url: str, setting: str, folder: Path) -> "URL":
    """A SQLAlchemy URL, with a SQLite path taken as relative to `folder`."""
    from sqlalchemy import make_url
    from sqlalchemy.exc import ArgumentError

    try:
        parsed = make_url(expand(url, setting))
    except (ArgumentError, ValueError):
        raise UsageError(
            f"lgd.toml, {setting}: this is not a database URL. Write it as sqlite:///file.db "
            "or postgresql+psycopg://user:${PASSWORD}@host/database."
        ) from None
    if "@" in (parsed.host or ""):
        raise UsageError(f"lgd.toml, {setting}: the password has an @. Write that as %40.")
    return completed(parsed, folder)


def completed(parsed: "URL", folder: Path) -> "URL":
    """The URL with our driver where it names none, and with a SQLite path taken as relative to `folder`."""
    if parsed.drivername in ("postgresql", "postgres"):
        return parsed.set(drivername="postgresql+psycopg")
    if parsed.drivername in ("mysql", "mariadb") and not find_spec("MySQLdb"):
        return parsed.set(drivername=f"{parsed.drivername}+pymysql")
    if parsed.get_backend_name() == "sqlite" and parsed.database not in (None, "", ":memory:"):
        return parsed.set(database=str(folder / str(parsed.database)))
    return parsed


def redact(text: str) -> str:
    """`text` without the passwords of any URL in it, or of any URL that was expanded."""
    text = _PARAMETER.sub(r"\1***", _USER_INFO.sub(r"\1***\3", text))
    # Blanking every "a" would make a message unreadable, and give that password away besides.
    for password in sorted(_passwords, key=len, reverse=True):
        text = text.replace(password, "***") if len(password) >= 4 else text
    return text
