"""The services of docker-compose.yml as plain processes, with its settings, commands and health checks.

As in a bank's Airflow, they have the FAB auth manager, a Connection, OpenLineage and StatsD.
"""

import json
import os
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import psutil
import pytest
import redis
import sqlalchemy as sa
from playwright.sync_api import expect

from lgd_models.orchestration.processes import Processes
from lgd_models.orchestration.server import free_port, wait_until_healthy
from tests.airflow.browser import log_in, open_lgd, picture
from tests.airflow.compose import databases, make_env, read_env, services
from tests.airflow.rig import (
    BIN,
    EXAMPLE,
    ROOT,
    Api,
    example_home,
    exported,
    lgd,
    register,
    wait_for,
)

pytestmark = pytest.mark.system

AS_OF = "2026-09-30"
WORKERS = ("one", "two")
WAITING = "SELECT count(*) FROM pg_locks WHERE relation = 'lgd_score_profiles'::regclass AND NOT granted"


def copy_book(home, times):
    """The example's book many times over, with one building that secures a loan of every copy."""
    folder = home / "feeds" / AS_OF
    for feed in ("exposures", "collateral", "guarantees"):
        header, *rows = (folder / f"{feed}.csv").read_text().splitlines()
        lines = [header]
        for copy in range(times):
            for cells in (row.split(",") for row in rows):
                lines.append(",".join([f"{c}-{copy}" for c in cells[:2]] + cells[2:]))
            if feed == "collateral":
                lines.append(f"TOWER,0001-{copy},corporate_real_estate,{times * 700_000},,EUR,NL")
        (folder / f"{feed}.csv").write_text("\n".join(lines) + "\n")
    return home


@contextmanager
def queue(redis_url, prefix):
    """Keys of this test's own, on a Redis that others may be using."""
    try:
        yield {"AIRFLOW__CELERY__BROKER_URL": redis_url, "AIRFLOW__OPERATORS__DEFAULT_QUEUE": prefix}
    finally:
        with redis.from_url(redis_url) as server:
            for key in server.scan_iter(f"*{prefix}*"):
                server.delete(key)


def kill(process):
    """As a machine dies: every process at once, with no chance to report."""
    family = [process, *process.children(recursive=True)]
    for action in (psutil.Process.suspend, psutil.Process.kill):
        for member in family:
            with suppress(psutil.NoSuchProcess):
                action(member)


def without_run(scores):
    return {key: {**row, "run_id": None} for key, row in scores.items()}


@contextmanager
def statsd():
    """A StatsD server on loopback: its port, and the lines of ours that it has been sent."""
    lines = []
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))

        def listen():
            while packet := server.recv(4096).decode():
                lines.extend(line for line in packet.splitlines() if line.startswith("airflow.lgd."))

        listener = threading.Thread(target=listen, daemon=True)
        listener.start()
        try:
            yield server.getsockname()[1], lines
        finally:
            server.sendto(b"", server.getsockname())
            listener.join(10)


def test_the_services_of_compose(tmp_path, new_postgres, redis_url, monkeypatch, receiver, browser):
    """One test, since starting them takes longer than all that is done with them."""
    alone = copy_book(example_home(tmp_path / "alone", warehouse=new_postgres()), 200)
    lgd(alone, "run", "--as-of", AS_OF)
    with started(tmp_path, new_postgres(), redis_url, monkeypatch, receiver) as bank:
        a_night_outlives_a_worker_that_is_killed_mid_shard(bank)
        scores = exported(bank.home, AS_OF)
        assert len(scores) == 3000
        assert without_run(scores) == without_run(exported(alone, AS_OF))
        assert receiver.about(AS_OF) == []
        lineage_and_metrics_tell_of_the_night(bank)
        fab_users_have_the_pages_and_the_approval_within_their_rights(bank, browser)
        no_password_shows(bank, tmp_path)


@contextmanager
def started(tmp_path, server, redis_url, monkeypatch, receiver):
    make_env(EXAMPLE, tmp_path / ".env", "admin", "ann:user", "audit:viewer")
    port = free_port()
    variables = read_env(tmp_path / ".env") | {"UI_PORT": str(port)}
    compose, url = services(variables), f"http://127.0.0.1:{port}"
    monkeypatch.chdir(tmp_path)
    with (
        databases(server, variables) as made,
        queue(redis_url, made.prefix) as broker,
        statsd() as (stats_port, stats),
    ):
        warehouse = made.url("lgd", "lgd")
        connection = warehouse.set(drivername="postgres").render_as_string(hide_password=False)
        settings = (
            f'[staging]\nurl = "file://{tmp_path}/staging"\nshard_rows = 375\n'
            f'[alerts]\nwebhook = "{receiver.url}"\n[schedule]\nwait_hours = 0'
        )
        home = copy_book(example_home(tmp_path / "home", settings=settings), 200)
        file = home / "lgd.toml"
        file.write_text(file.read_text().replace('url = "sqlite:///warehouse.db"', 'conn_id = "lgd_store"'))
        metadata = made.url("airflow", "airflow").set(drivername="postgresql+psycopg2")
        environment = compose["migrate"]["environment"] | dict(os.environ) | broker
        environment |= {
            "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
            "LGD_HOME": str(home),
            "AIRFLOW_HOME": str(tmp_path / "airflow"),
            "AIRFLOW__CORE__DAGS_FOLDER": str(ROOT / "dags"),
            "AIRFLOW__CORE__EXECUTION_API_SERVER_URL": f"{url}/execution/",
            "AIRFLOW__DATABASE__SQL_ALCHEMY_CONN": metadata.render_as_string(hide_password=False),
            "AIRFLOW__API__HOST": "127.0.0.1",
            "AIRFLOW__API__PORT": str(port),
            "AIRFLOW__CELERY__WORKER_CONCURRENCY": "1",
            "AIRFLOW__CELERY_BROKER_TRANSPORT_OPTIONS__GLOBAL_KEYPREFIX": made.prefix,
            "AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT": "40",
            "AIRFLOW__CORE__MAX_MAP_LENGTH": "4",
            "AIRFLOW__METRICS__STATSD_ON": "True",
            "AIRFLOW__METRICS__STATSD_HOST": "127.0.0.1",
            "AIRFLOW__METRICS__STATSD_PORT": str(stats_port),
            "AIRFLOW__OPENLINEAGE__EXECUTION_TIMEOUT": "120",
            "AIRFLOW__OPENLINEAGE__TRANSPORT": json.dumps(
                {"type": "file", "log_file_path": str(tmp_path / "lineage.log"), "append": True}
            ),
        }
        # Commands read the Connection from the environment. Airflow's services have it only in its database.
        monkeypatch.setenv("AIRFLOW_CONN_LGD_STORE", connection)
        register(home, by="maker")
        lgd(home, "model", "approve", "example@1", "--by", "checker", "--from", "2020-01-01")
        with Processes(environment | {"AIRFLOW_CONN_LGD_STORE": connection}, tmp_path) as processes:
            processes.start("migrate", compose["migrate"]["command"])
            processes.finish("migrate")
        with Processes(environment, tmp_path) as processes:
            for name in ("api-server", "dag-processor", "scheduler"):
                processes.start(name, compose[name]["command"])
            command = compose["worker"]["command"]
            workers = {
                name: processes.start(name, [*command, "--celery-hostname", name, "--pid", f"{name}.pid"])
                for name in WORKERS
            }
            wait_until_healthy(url, ["scheduler", "dag_processor"], processes)
            for name in ("api-server", "dag-processor", "scheduler", "worker"):
                wait_for(
                    f"{name}'s health check", lambda name=name: is_healthy(compose[name], environment), 120
                )

            passwords = json.loads(variables["UI_PASSWORDS"])
            api = Api(url, "admin", passwords["admin"])
            fields = {"host": warehouse.host, "port": warehouse.port, "schema": warehouse.database}
            login = {"login": warehouse.username, "password": warehouse.password}
            api.call(
                "POST",
                "connections",
                {"connection_id": "lgd_store", "conn_type": "postgres"} | fields | login,
            )
            yield SimpleNamespace(
                home=home,
                url=url,
                api=api,
                passwords=passwords,
                workers=workers,
                stats=stats,
                warehouse=warehouse,
                metadata=metadata,
                lineage=tmp_path / "lineage.log",
            )


def a_night_outlives_a_worker_that_is_killed_mid_shard(bank):
    """Its eight shards are more than max_map_length, so each task takes two."""
    api = bank.api
    run = api.trigger("lgd_nightly", as_of=AS_OF)
    with sa.create_engine(bank.warehouse, poolclass=sa.NullPool).connect() as gate:
        # Both workers stop here, with their shards claimed in lgd_loads and no rows written yet.
        gate.exec_driver_sql("LOCK TABLE lgd_score_profiles IN SHARE MODE")
        api.call("PATCH", "dags/lgd_nightly", {"is_paused": False})
        wait_for("two loads at once", lambda: gate.exec_driver_sql(WAITING).scalar() == 2, 1200)
        assert gate.exec_driver_sql("SELECT count(*) FROM lgd_scores").scalar() == 0
        kill(psutil.Process(bank.workers["one"].pid))
    assert api.outcome(run) == "success"
    assert sorted(task["try_number"] for task in api.tasks(run, "load")) == [1, 1, 1, 2]
    for name, count in {"pull_source": 4, "split": 4, "check_rows": 4, "score": 4}.items():
        assert [task["state"] for task in api.tasks(run, name)] == ["success"] * count, name


def lineage_and_metrics_tell_of_the_night(bank):
    events = map(json.loads, bank.lineage.read_text().splitlines())
    [event] = (e for e in events if (e["job"]["name"], e["eventType"]) == ("lgd_nightly.publish", "COMPLETE"))
    read = {each["name"]: each["inputFacets"]["inputStatistics"]["rowCount"] for each in event["inputs"]}
    assert read[str(bank.home / "feeds" / AS_OF / "exposures.csv")] == 3000
    scores = event["outputs"][0]
    assert scores["namespace"] == f"postgres://{bank.warehouse.host}:{bank.warehouse.port}"
    assert scores["name"] == f"{bank.warehouse.database}.public.lgd_scores"
    assert scores["outputFacets"]["outputStatistics"]["rowCount"] == 3000
    assert {"airflow.lgd.exposures:3000|g", "airflow.lgd.nights.published:1|c"} <= set(bank.stats)
    assert any(line.startswith("airflow.lgd.seconds_late:") for line in bank.stats)


def fab_users_have_the_pages_and_the_approval_within_their_rights(bank, browser):
    register(bank.home, by="maker")
    run = bank.api.trigger("lgd_approval", version="example@2", effective_from="2099-01-01")
    pages = {user: log_in(browser, bank.url, user, bank.passwords[user]) for user in ("audit", "ann")}
    for user, page in pages.items():
        frame = open_lgd(page)
        expect(frame.locator("body")).to_contain_text(f"Latest published date: {AS_OF}")
        assert bool(frame.get_by_role("button").count()) == (user == "ann")
    frame.get_by_role("button", name="Sign off").click()
    frame.get_by_role("button", name=f"Sign off {AS_OF}").click()
    expect(frame.locator("body")).to_contain_text("ann signed it off")
    picture(page, "fab")

    wait_for("the request", lambda: bank.api.tasks(run, "decide")[0]["state"] == "awaiting_input")
    ended = f"task_id='decide', run_id='{run.rpartition('/')[2]}', try_number=1"
    wait_for("the scheduler", lambda: ended in (bank.lineage.parent / "scheduler.log").read_text())
    page.goto(f"{bank.url}/lgd/models")
    page.get_by_role("link", name="Open the request").click()
    page.get_by_role("button", name="Approve", exact=True).click()
    assert bank.api.outcome(run) == "success"
    assert json.loads(lgd(bank.home, "model", "list", "--json"))[1]["approved_by"] == "ann"


def no_password_shows(bank, folder):
    with sa.create_engine(bank.metadata, poolclass=sa.NullPool).connect() as connection:
        stored = " ".join(connection.exec_driver_sql("SELECT password FROM ab_user").scalars())
    files = [*folder.rglob("*.log"), *(file for file in (folder / "staging").rglob("*") if file.is_file())]
    assert len(files) > 30
    for secret in (bank.warehouse.password, "s3cr3t", *bank.passwords.values()):
        assert secret not in stored
        assert [file for file in files if secret.encode() in file.read_bytes()] == []


def is_healthy(service, environment):
    kind, *command = service["healthcheck"]["test"]
    port = environment["AIRFLOW__API__PORT"]
    command = [part.replace(":8080", f":{port}").replace("$(hostname)", WORKERS[0]) for part in command]
    done = subprocess.run(command, shell=kind == "CMD-SHELL", env=environment, capture_output=True)
    return done.returncode == 0
