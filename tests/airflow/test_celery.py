"""The services of docker-compose.yml as plain processes, with its settings, commands and health checks."""

import json
import os
import subprocess
from contextlib import contextmanager, suppress

import psutil
import pytest
import redis
import sqlalchemy as sa

from lgd_models.orchestration.processes import Processes
from lgd_models.orchestration.server import free_port, wait_until_healthy
from tests.airflow.compose import databases, make_env, read_env, services
from tests.airflow.rig import BIN, EXAMPLE, ROOT, Api, example_home, exported, lgd, wait_for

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


def test_two_workers_give_what_one_process_gives_though_one_is_killed_mid_shard(
    tmp_path, new_postgres, redis_url, monkeypatch, receiver
):
    alone = copy_book(example_home(tmp_path / "alone", warehouse=new_postgres()), 200)
    lgd(alone, "run", "--as-of", AS_OF)

    make_env(EXAMPLE, tmp_path / ".env")
    port = free_port()
    variables = read_env(tmp_path / ".env") | {"UI_PORT": str(port)}
    compose, url = services(variables), f"http://127.0.0.1:{port}"
    monkeypatch.chdir(tmp_path)
    with databases(new_postgres(), variables) as made, queue(redis_url, made.prefix) as broker:
        warehouse = made.url("lgd", "lgd")
        monkeypatch.setenv("LGD_WAREHOUSE_URL", warehouse.render_as_string(hide_password=False))
        settings = (
            f'[staging]\nurl = "file://{tmp_path}/staging"\nshard_rows = 750\n'
            f'[alerts]\nwebhook = "{receiver.url}"\n[schedule]\nwait_hours = 0'
        )
        home = copy_book(
            example_home(tmp_path / "home", warehouse="${LGD_WAREHOUSE_URL}", settings=settings), 200
        )
        metadata = made.url("airflow", "airflow").set(drivername="postgresql+psycopg2")
        environment = compose["api-server"]["environment"] | dict(os.environ) | broker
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
        }
        with Processes(environment, tmp_path) as processes:
            processes.start("migrate", compose["migrate"]["command"])
            processes.finish("migrate")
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

            api = Api(url, "admin", json.loads(variables["UI_PASSWORDS"])["admin"])
            run = api.trigger("lgd_nightly", as_of=AS_OF)
            engine = sa.create_engine(warehouse, poolclass=sa.NullPool)
            with engine.connect() as gate:
                # Both workers stop here, with their shards claimed in lgd_loads and no rows written yet.
                gate.exec_driver_sql("LOCK TABLE lgd_score_profiles IN SHARE MODE")
                api.call("PATCH", "dags/lgd_nightly", {"is_paused": False})
                wait_for("two loads at once", lambda: gate.exec_driver_sql(WAITING).scalar() == 2)
                assert gate.exec_driver_sql("SELECT count(*) FROM lgd_scores").scalar() == 0
                kill(psutil.Process(workers["one"].pid))
            assert api.outcome(run) == "success"
            assert sorted(task["try_number"] for task in api.tasks(run, "load")) == [1, 1, 1, 2]
        scores = exported(home, AS_OF)
    assert len(scores) == 3000
    assert without_run(scores) == without_run(exported(alone, AS_OF))
    assert receiver.about(AS_OF) == []


def is_healthy(service, environment):
    kind, *command = service["healthcheck"]["test"]
    port = environment["AIRFLOW__API__PORT"]
    command = [part.replace(":8080", f":{port}").replace("$(hostname)", WORKERS[0]) for part in command]
    done = subprocess.run(command, shell=kind == "CMD-SHELL", env=environment, capture_output=True)
    return done.returncode == 0
