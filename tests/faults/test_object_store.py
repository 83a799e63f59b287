"""A night whose files go through S3, against SeaweedFS on loopback."""

import json
import shutil
import socket
import subprocess
import uuid
from contextlib import ExitStack, suppress

import pytest
from pyarrow.fs import FileSelector, FileSystem

from tests.airflow.rig import wait_for
from tests.bank import DAY, Bank, assert_as_expected

pytestmark = pytest.mark.system

KEY, SECRET = "lgd-test", "not-a-real-secret"
PORTS = [f"{part}.port{kind}" for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")]


def url(port, folder, secret=SECRET):
    return f"s3://{KEY}:{secret}@bucket/{folder}?endpoint_override=127.0.0.1:{port}&scheme=http&region=local"


def free_ports():
    with ExitStack() as held:
        sockets = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in PORTS]
        return {name: each.getsockname()[1] for name, each in zip(PORTS, sockets, strict=True)}


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    if not shutil.which("weed"):
        pytest.skip("install SeaweedFS")
    folder, ports = tmp_path_factory.mktemp("s3"), free_ports()
    user = {"name": KEY, "credentials": [{"accessKey": KEY, "secretKey": SECRET}], "actions": ["Admin"]}
    (folder / "users.json").write_text(json.dumps({"identities": [user]}))
    options = ports | {"ip": "127.0.0.1", "dir": folder, "s3.config": folder / "users.json"}
    options |= {"s3.port.iceberg": 0, "volume.minFreeSpace": "10MiB", "master.telemetry": "false"}
    command = ["weed", "server", "-s3", *(f"-{name}={value}" for name, value in options.items())]

    def takes_files():
        assert server.poll() is None, (folder / "log").read_text()
        with suppress(OSError):
            files, _ = FileSystem.from_uri(url(ports["s3.port"], "") + "&allow_bucket_creation=true")
            files.create_dir("bucket")
            with files.open_output_stream("bucket/ready") as file:
                file.write(b"ready" * 10_000)
            return True

    with pytest.MonkeyPatch.context() as patch, (folder / "log").open("wb") as log:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        server = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
        try:
            wait_for("the S3 server", takes_files, 180)
            yield ports["s3.port"]
        finally:
            server.kill()
            server.wait()


@pytest.fixture
def folder():
    return uuid.uuid4().hex


@pytest.fixture
def bank(tmp_path, port, folder):
    bank = Bank(tmp_path / "home")
    bank.configure(staging={"url": url(port, folder), "shard_rows": 6})
    bank.approve()
    return bank


def test_a_night_is_scored_explained_and_replayed_from_a_bucket(bank, port, folder):
    bank.run()
    assert_as_expected(bank.scores())
    assert "already published" in bank.run().out
    assert "K03" in bank.lgd("explain", "0004", "--as-of", DAY).out
    assert "Identical" in bank.lgd("replay", "--as-of", DAY).out
    assert f"***@bucket/{folder}/reports/nightly/" in bank.lgd("report", "--as-of", DAY).out
    assert not (bank.folder / "archive").exists()

    files, root = FileSystem.from_uri(url(port, folder))
    stored = files.get_file_info(FileSelector(root, recursive=True))
    [archived] = [each.path for each in stored if each.base_name == "collateral.parquet"]
    files.delete_file(archived)
    assert "collateral.parquet is missing" in bank.lgd("replay", "--as-of", DAY, expect=4).err


@pytest.mark.parametrize("fault", ["away", "wrong secret"])
def test_a_fault_of_the_store_stops_the_night_until_it_is_mended(bank, port, folder, unused_port, fault):
    wrong = url(unused_port, folder) if fault == "away" else url(port, folder, f"{SECRET}-either")
    bank.configure(staging={"url": wrong})
    said = bank.run(expect=1).err
    assert "could not be read or written" in said
    assert "Traceback" not in said and SECRET not in said
    assert "failed" in bank.lgd("status", expect=None).out

    bank.configure(staging={"url": url(port, folder)})
    bank.run()
    assert_as_expected(bank.scores())
