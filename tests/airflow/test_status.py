import json
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta

import pytest

from lgd_models.config.home import Home
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.runs.status import status
from lgd_models.warehouse.tables import runs
from tests.airflow.rig import lgd, zone_at_noon

MORNING = datetime(2026, 10, 1, 5, tzinfo=UTC)


def home_with(folder, as_of, statuses, zone="Europe/Amsterdam", url="sqlite:///warehouse.db"):
    (folder / "lgd.toml").write_text(f'reporting_currency="EUR"\ntimezone="{zone}"\nwarehouse.url="{url}"')
    home = Home.open(folder)
    same = {"as_of_date": as_of, "started_at": MORNING, "started_by": "op"}
    same |= {"discarded": False, "synthetic": False}
    with Installation(home) as installation, installation.warehouse.write() as connection:
        for state in statuses:
            connection.execute(runs.insert().values(status=state, message=f"Why {state}.", **same))
    return home


@pytest.mark.parametrize(
    ("statuses", "state", "words"),
    [
        ([], "missing", "due at 07:00 CEST on 2026-10-01"),
        (["failed", "blocked"], "blocked", "Why blocked."),
        (["running"], "running", "has not finished"),
        (["restated", "published", "blocked"], "published", "is published"),
    ],
)
def test_the_state_of_the_due_date(tmp_path, warehouse_url, statuses, state, words):
    found = status(home_with(tmp_path, date(2026, 9, 30), statuses, url=warehouse_url), MORNING, last=1)
    assert (found.due, found.state) == (date(2026, 9, 30), state)
    assert words in found.headline
    assert [run.status for run in found.runs] == statuses[-1:]


def test_another_published_date_does_not_stand_in_for_the_due_one(tmp_path):
    home = home_with(tmp_path, date(2026, 9, 30), ["published"])
    assert not status(home, MORNING - timedelta(minutes=1)).published
    assert not status(home, MORNING + timedelta(days=1)).published


@pytest.mark.parametrize(("state", "exit_status"), [("published", 0), ("blocked", 3), ("failed", 1)])
def test_the_command_says_it_by_its_exit_status(tmp_path, state, exit_status):
    yesterday = datetime.now(UTC).date() - timedelta(days=1)
    home_with(tmp_path, yesterday, [state], zone_at_noon())
    document = json.loads(lgd(tmp_path, "status", "--json", status=exit_status))
    assert (document["due"], document["runs"][0]["status"]) == (yesterday.isoformat(), state)


def test_the_command_imports_neither_airflow_nor_great_expectations(tmp_path):
    home_with(tmp_path, date(2026, 9, 30), ["published"])
    command = [sys.executable, "-X", "importtime", "-m", "lgd_models", "--home", tmp_path, "status"]
    done = subprocess.run(command, capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "2026-09-30" in done.stdout
    assert "sqlalchemy" in imported
    assert not imported & {"airflow", "great_expectations", "pandas"}
