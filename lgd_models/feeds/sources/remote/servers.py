"""Logs in to a file server, with the fields and extras that Airflow's own Connections of its type have."""

import base64
import io
import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import fsspec
from fsspec import AbstractFileSystem

from lgd_models.config.connections import Connection
from lgd_models.errors import UsageError
from lgd_models.feeds.sources import limits
from lgd_models.feeds.sources.table import Request

if TYPE_CHECKING:
    import paramiko

WEB = ("http", "https")
# In their URLs a host comes first. In the others it is a bucket or a container, which is part of the path.
HOSTED = ("sftp", "ftp", "smb", "hdfs", "webhdfs", *WEB)


def connect(scheme: str, bucket: str, login: Connection, request: Request) -> AbstractFileSystem:
    seconds = min(request.settings.timeout_seconds, limits.WAIT_SECONDS)
    try:
        if scheme == "sftp":
            return _sftp(login, seconds, request)
        if scheme == "s3":
            return _s3(bucket, login, seconds)
        fsspec.get_filesystem_class(scheme)
    except ImportError as error:
        remedy = (
            'Install the extra "sftp": pip install "lgd_models[sftp]".' if scheme == "sftp" else f"{error}."
        )
        raise UsageError(
            f"lgd.toml, {request.setting('path')}: {scheme} needs a further package. {remedy}"
        ) from None
    except ValueError:
        if scheme in ("sftp", "s3"):
            raise
        said = f'"{scheme}" is no kind of file server. Start the path with one, such as sftp:// or s3://.'
        raise UsageError(f"lgd.toml, {request.setting('path')}: {said}") from None
    options = dict(login.extra)
    if scheme in WEB and login.login:
        token = base64.b64encode(f"{login.login}:{login.password or ''}".encode()).decode()
        options["headers"] = {"Authorization": f"Basic {token}"}
    elif scheme in HOSTED and scheme not in WEB:
        given = {"host": login.host, "port": login.port, "username": login.login, "password": login.password}
        options |= {key: value for key, value in given.items() if value}
    return fsspec.filesystem(scheme, skip_instance_cache=True, use_listings_cache=False, **options)


def disconnect(system: AbstractFileSystem) -> None:
    if "sftp" in system.protocol:
        system.client.close()


def _s3(bucket: str, login: Connection, seconds: float) -> AbstractFileSystem:
    """Arrow brings its own client. With no login, that takes the usual AWS variables and files."""
    from fsspec.implementations.arrow import ArrowFSWrapper
    from pyarrow import fs

    def option(*names: str) -> str | None:
        found = (login.extra.get(name) if name.islower() else os.environ.get(name) for name in names)
        return next((str(value) for value in found if value), None)

    endpoint = option("endpoint_url", "endpoint_override", "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
    region = option("region_name", "region", "AWS_REGION", "AWS_DEFAULT_REGION")
    client = fs.S3FileSystem(
        access_key=login.login or option("aws_access_key_id"),
        secret_key=login.password or option("aws_secret_access_key"),
        session_token=option("aws_session_token"),
        role_arn=option("role_arn"),
        endpoint_override=endpoint,
        scheme=option("scheme"),
        region=region or ("us-east-1" if endpoint else fs.resolve_s3_region(bucket)),
        connect_timeout=seconds,
        request_timeout=seconds,
    )
    return ArrowFSWrapper(client, skip_instance_cache=True)


def _sftp(login: Connection, seconds: float, request: Request) -> AbstractFileSystem:
    import paramiko
    from fsspec.implementations.sftp import SFTPFileSystem

    class KnownKey(paramiko.MissingHostKeyPolicy):
        """Is asked before the password is sent."""

        def missing_host_key(self, client: paramiko.SSHClient, hostname: str, key: paramiko.PKey) -> None:
            _check_host_key(hostname, key, known, login, request)

    known = _known_keys(login)
    passphrase = str(login.extra.get("private_key_passphrase") or "") or None
    has_own = bool(login.password or login.extra.get("key_file") or login.extra.get("private_key"))
    # The server is asked for a key of a type that we know it by.
    types = {kind for kind, _ in known}
    usual = ("ssh-ed25519", *(f"ecdsa-sha2-nistp{bits}" for bits in (256, 384, 521)))
    system = SFTPFileSystem(
        login.host,
        port=login.port or 22,
        username=login.login,
        password=login.password,
        key_filename=login.extra.get("key_file") or None,
        pkey=_private_key(str(login.extra.get("private_key") or ""), passphrase, request),
        passphrase=passphrase,
        allow_agent=not has_own,
        look_for_keys=not has_own,
        disabled_algorithms={"keys": [kind for kind in usual if types and kind not in types]},
        host_key_policy=KnownKey(),
        skip_instance_cache=True,
        **dict.fromkeys(("timeout", "banner_timeout", "auth_timeout", "channel_timeout"), seconds),
    )
    system.ftp.get_channel().settimeout(seconds)
    return system


def _known_keys(login: Connection) -> set[tuple[str, str]]:
    """The types and keys that the server is known by: in the Connection, else in known_hosts."""
    import paramiko

    if words := str(login.extra.get("host_key") or "").split():
        return {("ssh-rsa", words[0]) if len(words) == 1 else (words[0], words[1])}
    with suppress(OSError):
        name = login.host if (login.port or 22) == 22 else f"[{login.host}]:{login.port}"
        keys = paramiko.HostKeys(str(Path("~/.ssh/known_hosts").expanduser())).lookup(name or "")
        return {(kind, key.get_base64()) for kind, key in (keys or {}).items()}
    return set()


def _check_host_key(
    host: str, key: "paramiko.PKey", known: set[tuple[str, str]], login: Connection, request: Request
) -> None:
    shown = (key.get_name(), key.get_base64())
    remedy = "give its key as host_key in the Connection's extra, or in ~/.ssh/known_hosts"
    is_strict = str(login.extra.get("no_host_key_check")).lower() == "false"
    if shown not in known and (known or is_strict):
        said = f"{host} has the host key {key.fingerprint}, which is not one that it is known by."
        raise UsageError(f"{said} No login was sent. If it is the right server, {remedy}.")
    if not known:
        request.notes.append(f"The identity of {host} was not checked. To have it checked, {remedy}.")


def _private_key(text: str, passphrase: str | None, request: Request) -> "paramiko.PKey | None":
    import paramiko

    if not text:
        return None
    for kind in (paramiko.Ed25519Key, paramiko.ECDSAKey, paramiko.RSAKey):
        with suppress(paramiko.SSHException, ValueError):
            return kind.from_private_key(io.StringIO(text), passphrase)
    said = "its private_key cannot be read. Check the key, and private_key_passphrase."
    raise UsageError(f'The Connection "{request.settings.conn_id}": {said}')
