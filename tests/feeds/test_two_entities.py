"""The worked example with two entities, through the DAG, against real SFTP and PostgreSQL servers."""

import io
import json
import logging
import re
import shlex
import shutil
from urllib.parse import quote

import pandas as pd
import pytest
import sqlalchemy as sa

from lgd_models.config.home import Home
from lgd_models.orchestration.embedded import run_dags
from tests.airflow.rig import ROOT, lgd
from tests.feeds.servers import PASSWORD, sftp_server

EXAMPLE = ROOT / "examples" / "two-entities"
DAY = "2026-09-30"


def commands():
    readme = (EXAMPLE.parent / "README.md").read_text()
    block = re.search(r"## two-entities:.*?```sh\n(.*?)```", readme, re.DOTALL)[1]
    return [shlex.split(line)[1:] for line in block.splitlines()]


def scores(home):
    return pd.read_csv(io.StringIO(lgd(home, "export", "--as-of", DAY))).set_index("exposure_id")


@pytest.mark.system
def test_two_entities_score_as_the_same_book_in_clean_csv(tmp_path, new_postgres, monkeypatch, capfd, caplog):
    home = shutil.copytree(EXAMPLE, tmp_path / "home")
    clean = shutil.move(home / "clean", tmp_path)
    shutil.copy(home / "model.json", clean)
    url = sa.make_url(new_postgres())
    with sa.create_engine(url, poolclass=sa.NullPool).begin() as connection:
        connection.exec_driver_sql((home / "corporate.sql").read_text())
    password = url.password or "database-s3cret"
    login = {"conn_type": "postgres", "host": url.host, "port": url.port, "login": url.username}
    monkeypatch.setenv(
        "AIRFLOW_CONN_CORPORATE_DB", json.dumps(login | {"password": password, "schema": url.database})
    )
    caplog.set_level(logging.INFO)
    *before, run = commands()
    with sftp_server(home / "server") as server:
        monkeypatch.setenv("AIRFLOW_CONN_CORE_SFTP", server.connection())
        said = [lgd(home, *command) for command in before]
        run_dags(Home.open(home), [("lgd_nightly", {"as_of": DAY})])
        said.append(lgd(home, *run))
    for command in (*before[:-1], run):
        lgd(clean, *command)

    pd.testing.assert_frame_equal(scores(home), scores(clean))
    assert set(scores(home)["method"]) == {"model"}
    assert (len(scores(home)), scores(home)["ead"].sum()) == (8, 2_932_500.50)
    said += [lgd(home, "replay", "--as-of", DAY), lgd(home, "explain", "R-1002", "--as-of", DAY)]
    stored = b"".join(file.read_bytes() for file in home.rglob("*") if file.is_file())
    shown = "".join([*said, *capfd.readouterr(), caplog.text]).encode()
    for secret in (PASSWORD, quote(PASSWORD, safe=""), *([] if url.password else [password])):
        assert secret.encode() not in stored + shown
