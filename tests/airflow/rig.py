"""What the Airflow tests stand on: a home, a webhook, and a client of Airflow's REST API."""

import csv
import io
import json
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import pytest

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "tests" / "example"
BIN = Path(sys.executable).parent


def lgd(home, *arguments, status=0):
    done = subprocess.run([BIN / "lgd", "--home", home, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done.stdout


def example_home(folder, *, warehouse="sqlite:///warehouse.db", timezone="Europe/Amsterdam", settings=""):
    """The example book, with its model approved."""
    shutil.copytree(EXAMPLE, folder)
    file = folder / "lgd.toml"
    text = file.read_text().replace("sqlite:///warehouse.db", warehouse).replace("Europe/Amsterdam", timezone)
    file.write_text(f"{text}\n{settings}\n")
    register(folder, by="maker")
    lgd(folder, "model", "approve", "example@1", "--by", "checker", "--from", "2020-01-01")
    return folder


def register(home, by):
    files = [home / "model.json", "--policy", home / "policy.toml"]
    lgd(home, "model", "register", *files, "--name", "example", "--by", by)


def deliver(home, as_of):
    """The example's feeds, for another date."""
    return Path(
        shutil.copytree(EXAMPLE / "feeds" / "2026-09-30", home / "feeds" / str(as_of), dirs_exist_ok=True)
    )


def write_workouts(home, closed, count=100):
    """Losses of about 90% where the model says far less: with enough of them, a red backtest."""
    same = f"{closed - timedelta(days=200)},1000,{closed},written_off,corporate,corporate,retail,0,none"
    rows = [f"D{n},X{n},{850 + n},{same}" for n in range(count)]
    header = "default_id,exposure_id,loss,default_date,ead_at_default,resolution_date,outcome"
    drivers = "exposure_class,counterparty_type,industry,coverage_ratio,collateral_type"
    (home / "defaults.csv").write_text("\n".join([f"{header},{drivers}", *rows, ""]))


def exported(home, as_of):
    rows = csv.DictReader(io.StringIO(lgd(home, "export", "--as-of", as_of)))
    return {row["exposure_id"]: row for row in rows}


def assert_expected(home):
    scores = exported(home, "2026-09-30")
    expected = list(csv.DictReader((EXAMPLE / "expected.csv").open()))
    assert sorted(scores) == sorted(row["exposure_id"] for row in expected)
    for row in expected:
        for column, value in row.items():
            found = scores[row["exposure_id"]][column]
            if re.fullmatch(r"-?\d+\.\d+", value):
                assert float(found) == pytest.approx(float(value), abs=1e-6), (row["exposure_id"], column)
            elif value.isdigit():
                assert float(found) == int(value), (row["exposure_id"], column)
            else:
                assert found.lower() == value.lower(), (row["exposure_id"], column)


def zone_at_noon():
    """A time zone where it is about noon, so that no test meets midnight."""
    return f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"


def wait_for(what, found, seconds=600):
    give_up = time.monotonic() + seconds
    while not (result := found()):
        assert time.monotonic() < give_up, f"Gave up waiting for {what}."
        time.sleep(0.5)
    return result


class Receiver(ThreadingHTTPServer):
    """A webhook on loopback. It answers with each of `statuses` in turn, then with 200."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Hook)
        self.alerts, self.statuses = [], []
        self.url = f"http://127.0.0.1:{self.server_port}/hook/s3cr3t"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def about(self, text):
        return [alert for alert in self.alerts if str(text) in alert["title"]]


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.statuses.pop(0) if self.server.statuses else 200
        if status == 200:
            self.server.alerts.append(alert)
        self.send_response(status)
        self.send_header("Location", self.path)
        self.end_headers()

    def log_message(self, *_):
        pass


class Api:
    def __init__(self, url, user, password):
        self.url, self.http = url, httpx.Client(base_url=url, timeout=120, trust_env=False)
        answer = self.http.post("/auth/token", json={"username": user, "password": password})
        self.http.headers["Authorization"] = f"Bearer {answer.json()['access_token']}"

    def call(self, method, path, body=None):
        answer = self.http.request(method, f"/api/v2/{path}", json=body)
        assert answer.is_success, answer.text
        return answer.json()

    def trigger(self, dag_id, **conf):
        wait_for(dag_id, lambda: self.http.get(f"/api/v2/dags/{dag_id}").is_success)
        run = self.call("POST", f"dags/{dag_id}/dagRuns", {"logical_date": None, "conf": conf})
        return f"dags/{dag_id}/dagRuns/{run['dag_run_id']}"

    def runs(self, dag_id, run_type):
        runs = self.call("GET", f"dags/~/dagRuns?run_type={run_type}&order_by=id&limit=100")["dag_runs"]
        return [f"dags/{dag_id}/dagRuns/{run['dag_run_id']}" for run in runs if run["dag_id"] == dag_id]

    def outcome(self, run):
        return wait_for(run, lambda: {self.call("GET", run)["state"]} & {"success", "failed"}).pop()

    def tasks(self, run, task_id):
        return self.call("GET", f"{run}/taskInstances?task_id={task_id}&order_by=map_index")["task_instances"]

    def log(self, run, task_id):
        lines = self.call("GET", f"{run}/taskInstances/{task_id}/logs/1")["content"]
        return [line["event"] for line in lines if not line["event"].startswith("::")]


@contextmanager
def lgd_airflow(home, *users):
    """`lgd airflow` as a user starts it. Yields the process and its address."""
    command = [BIN / "lgd", "--home", home, "airflow", "--port", "0"]
    command += [part for user in users for part in ("--user", user)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = re.search(r"http://127\.0\.0\.1:\d+", process.stdout.readline())
            assert address, "lgd airflow printed no address"
            yield process, address.group()
        finally:
            process.send_signal(signal.SIGINT)
            process.communicate(timeout=120)


def password(home, user):
    return json.loads((home / "airflow" / "passwords.json").read_text())[user]
