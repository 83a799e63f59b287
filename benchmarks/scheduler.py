"""Times an ordinary night through a real scheduler, from its trigger to its publication, beside plain."""

import argparse
import tempfile
import time
from datetime import datetime
from pathlib import Path

import httpx
from bench import NEXT_DAY, after_first_night, ask, feeds_in
from night import yardstick

from lgd_models.config.home import Home
from lgd_models.orchestration.server import serve

NIGHTLY = "/api/v2/dags/lgd_nightly"


def through_airflow(home, url):
    """The seconds until the date can be read, and when each task started and ended."""
    # A home that scores only month-ends has no night of its own to catch up while it is timed.
    with Path(home, "lgd.toml").open("a") as settings:
        settings.write("[schedule]\ndays = 'month_end'\ncatch_up = 0\nwait_hours = 0\n")
    with (
        serve(Home.open(Path(home)), 0, ["admin"]) as server,
        httpx.Client(base_url=server.url, timeout=60, trust_env=False) as http,
    ):
        login = {"username": "admin", "password": server.passwords["admin"]}
        http.headers["Authorization"] = (
            f"Bearer {http.post('/auth/token', json=login).json()['access_token']}"
        )

        def busy():
            runs = http.get("/api/v2/dags/~/dagRuns?state=queued&state=running").json()
            return runs["total_entries"] or not http.get(NIGHTLY).is_success

        for _ in range(2):
            time.sleep(10)
            while busy():
                time.sleep(1)
        started, wall = time.monotonic(), time.time()
        asked = {"logical_date": None, "conf": {"as_of": str(NEXT_DAY)}}
        run = f"{NIGHTLY}/dagRuns/{http.post(f'{NIGHTLY}/dagRuns', json=asked).json()['dag_run_id']}"
        while (
            status := ask(url, f"select status from lgd_runs where as_of_date = '{NEXT_DAY}'")
        ) != "published":
            assert status in (None, "running"), status
            time.sleep(0.2)
        seconds, spans = time.monotonic() - started, {}
        while http.get(run).json()["state"] == "running":
            time.sleep(1)
        for task in http.get(f"{run}/taskInstances").json()["task_instances"]:
            ends = (
                datetime.fromisoformat(task[end]).timestamp() - wall for end in ("start_date", "end_date")
            )
            spans.setdefault(task["task_id"], []).extend(ends)
    return seconds, sorted((min(ends), max(ends), name) for name, ends in spans.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", metavar="URL", help="a user who may create databases")
    parser.add_argument("--size", type=int, default=1_000_000)
    parser.add_argument("--folder", type=Path, help="keeps the feeds for the next time")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        feeds = feeds_in((options.folder or Path(scratch)).resolve(), options.size)
        for server in dict.fromkeys([None, options.postgres]):
            with after_first_night(feeds, server) as (lgd, url, _):
                seconds, spans = through_airflow(lgd[-1], url)
            print("PostgreSQL" if server else "SQLite", f"{seconds:.1f} s", flush=True)
            print(
                "  " + ", ".join(f"{name} {start:.1f} to {end:.1f}" for start, end, name in spans), flush=True
            )
            plain = yardstick("plain", feeds, server).seconds
            print(f"  plain {plain:.1f} s, {plain / seconds:.2f} times as long", flush=True)


if __name__ == "__main__":
    main()
