"""Files on an SFTP server and in S3."""

import json
import socket
import sys
import uuid
from datetime import date

import pytest
from pyarrow.fs import FileSystem

from lgd_models.config.feeds import FeedSettings
from lgd_models.config.home import Home, Settings
from lgd_models.errors import Blocked, Unavailable, UsageError
from lgd_models.feeds.pull import missing
from lgd_models.feeds.sources import files, limits
from lgd_models.pipelines.defaults.dated_feeds import newest_date
from tests.faults.test_object_store import KEY, SECRET, port, url  # noqa: F401
from tests.feeds.books import BOOK, cells, parquet, rule, table, text
from tests.feeds.servers import PASSWORD, USER, sftp_server

DAY = date(2026, 9, 30)
PATH = "sftp://127.0.0.1/out/{as_of:%Y%m%d}/loans.csv"


@pytest.fixture
def out(tmp_path):
    (folder := tmp_path / "server" / "out" / "20260930").mkdir(parents=True)
    (folder / "loans.csv").write_text(text())
    return folder


@pytest.fixture
def sftp(out, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    with sftp_server(tmp_path / "server") as server:
        monkeypatch.setenv("AIRFLOW_CONN_CORE", server.connection())
        yield server


def connect(monkeypatch, sftp, password=PASSWORD, **extra):
    fields = {
        "conn_type": "sftp",
        "host": "127.0.0.1",
        "port": sftp.port,
        "login": USER,
        "password": password,
    }
    monkeypatch.setenv("AIRFLOW_CONN_CORE", json.dumps(fields | {"extra": extra}))


def test_a_file_with_its_control_totals_by_connection_or_by_url(pulled, sftp, out, monkeypatch):
    (out / "loans.ctl").write_text("rows\n3\n")
    monkeypatch.setenv("CORE_PASSWORD", PASSWORD)
    in_url = PATH.replace("127.0.0.1", f"{USER}:${{CORE_PASSWORD}}@127.0.0.1:{sftp.port}")
    local = pulled(text()).extract
    for given in (
        {"path": PATH, "conn_id": "core"},
        {"path": "/out/*/*.csv", "conn_id": "core"},
        {"path": in_url},
    ):
        archive = pulled(**given, control=given["path"].replace(".csv", ".ctl"))
        assert table(archive) == BOOK
        assert archive.place(0) == f"sftp://127.0.0.1:{sftp.port}/out/20260930/loans.csv, row 1"
        assert (archive.extract.source_sha256, archive.extract.content_sha256) == (
            local.source_sha256,
            local.content_sha256,
        )
        assert "w0rd" not in archive.extract.model_dump_json()


def test_a_remote_file_is_waited_for(pulled, sftp, out, tmp_path):
    feed = FeedSettings(path=PATH + "*", conn_id="core")
    assert missing("exposures", feed, DAY, tmp_path) is None
    home = Home(tmp_path, Settings(reporting_currency="EUR", feeds={"defaults": feed}))
    assert newest_date(home, ["defaults"]) == DAY
    assert missing("exposures", feed, date(2026, 10, 1), tmp_path).endswith("/out/20261001/loans.csv*")
    assert rule(pulled, path=PATH, conn_id="core", as_of=date(2026, 10, 1)) == "missing_feed"
    (out / "loans.csv.filepart").touch()
    assert missing("exposures", feed, DAY, tmp_path).endswith("loans.csv.filepart is still being written")


def test_a_remote_file_that_grows_or_is_too_large_blocks(pulled, sftp, out, monkeypatch):
    def writer_goes_on(seconds, sleep=files.time.sleep):
        if seconds > 100:
            (out / "loans.csv").write_text(text() + "4,5,corporate,,,,\n")
        else:
            sleep(seconds)

    monkeypatch.setattr(files, "QUIET_SECONDS", 600)
    monkeypatch.setattr(files.time, "sleep", writer_goes_on)
    assert rule(pulled, path=PATH, conn_id="core") == "still_being_written"
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10)
    assert rule(pulled, path=PATH, conn_id="core") == "limit"


def test_a_key_logs_in_and_a_server_with_another_key_gets_no_password(pulled, sftp, monkeypatch, tmp_path):
    assert "was not checked" in pulled(path=PATH, conn_id="core").extract.notes[0]
    connect(monkeypatch, sftp, None, private_key=sftp.client_key, host_key=sftp.host_key)
    assert pulled(path=PATH, conn_id="core").extract.notes == []
    sftp.passwords_tried.clear()
    for extra in ({"host_key": "ssh-ed25519 AAAAanother"}, {"no_host_key_check": "false"}):
        connect(monkeypatch, sftp, **extra)
        with pytest.raises(UsageError, match="not one that it is known by. No login was sent"):
            pulled(path=PATH, conn_id="core")
    assert sftp.passwords_tried == []
    (tmp_path / ".ssh").mkdir()
    (tmp_path / ".ssh" / "known_hosts").write_text(f"[127.0.0.1]:{sftp.port} {sftp.host_key}")
    assert pulled(path=PATH, conn_id="core").extract.notes == []


def test_a_wrong_password_is_a_setting_and_a_silent_server_a_passing_fault(
    pulled, sftp, monkeypatch, tmp_path
):
    connect(monkeypatch, sftp, "wr0ng-password")
    with pytest.raises(UsageError, match='Correct the login in the Connection "core"') as refused:
        pulled(path=PATH, conn_id="core")
    assert "wr0ng" not in str(refused.value)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        sftp.port = silent.getsockname()[1]
        connect(monkeypatch, sftp)
        with pytest.raises(Unavailable, match="Run again once the server answers"):
            pulled(path=PATH, conn_id="core", timeout_seconds=0.2)


def test_a_missing_extra_and_an_unknown_scheme_are_named(pulled, sftp, monkeypatch):
    monkeypatch.setitem(sys.modules, "paramiko", None)
    with pytest.raises(UsageError, match=r"lgd_models\[sftp\]"):
        pulled(path=PATH, conn_id="core")
    with pytest.raises(UsageError, match='"nosuch" is no kind of file server'):
        pulled(path="nosuch://bucket/loans.csv")


def test_any_other_file_system_of_fsspec(pulled, out):
    assert table(pulled(path=f"file://{out}/*.csv")) == BOOK


@pytest.mark.system
def test_s3(pulled, port, monkeypatch):  # noqa: F811
    folder = uuid.uuid4().hex
    store, root = FileSystem.from_uri(url(port, folder))
    for name, content in (
        ("loans.csv", text().encode()),
        ("spark/country=NL/part-0", parquet({"exposure_id": [1], "ead": [5]})),
    ):
        with store.open_output_stream(f"{root}/{name}") as file:
            file.write(content)
    login = {"conn_type": "aws", "login": KEY, "extra": {"endpoint_url": f"http://127.0.0.1:{port}"}}
    monkeypatch.setenv("AIRFLOW_CONN_LAKE", json.dumps(login | {"password": SECRET}))
    for given in (
        {"path": url(port, f"{folder}/loans.csv")},
        {"path": f"s3://bucket/{folder}/*.csv", "conn_id": "lake"},
    ):
        archive = pulled(**given)
        assert table(archive) == BOOK
        assert archive.place(0) == f"s3://bucket/{folder}/loans.csv, row 1"
        assert SECRET not in archive.extract.model_dump_json()
    spark = pulled(
        path=f"s3://bucket/{folder}/spark", conn_id="lake", constants={"exposure_class": "corporate"}
    )
    assert cells(spark, "country") == ["NL"]
    with pytest.raises(Blocked, match=f"there is no file s3://bucket/{folder}/late.csv"):
        pulled(path=f"s3://bucket/{folder}/late.csv", conn_id="lake")
    monkeypatch.setenv("AIRFLOW_CONN_LAKE", json.dumps(login | {"password": "wr0ng-secret"}))
    with pytest.raises(UsageError, match="Correct the login"):
        pulled(path=f"s3://bucket/{folder}/loans.csv", conn_id="lake")
