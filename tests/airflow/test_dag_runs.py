"""The real DAGs with no server: as `lgd demo` runs them, and under a plain `airflow dags test`."""

import os
import subprocess

import pytest

from lgd_models.config.home import Home
from lgd_models.errors import Blocked, Refused, UsageError
from lgd_models.orchestration.embedded import run_dags
from tests.airflow.rig import BIN, ROOT, assert_expected, deliver, example_home, exported, lgd


def night(as_of="2026-09-30", **parameters):
    return "lgd_nightly", {"as_of": as_of, **parameters}


@pytest.mark.system
def test_the_example_gives_its_expected_scores_in_shards_and_a_rerun_changes_nothing(
    tmp_path, warehouse_url, caplog, monkeypatch
):
    monkeypatch.setattr("lgd_models.orchestration.embedded.log.handlers", [caplog.handler])
    monkeypatch.setattr("lgd_models.orchestration.embedded.log.propagate", False)
    caplog.set_level("INFO", "lgd_models.orchestration.embedded")
    home = example_home(
        tmp_path / "a 100% home", warehouse=warehouse_url, settings="[staging]\nshard_rows = 8"
    )
    run_dags(Home.open(home), [night(), night(), ("lgd_backtest", {})])
    assert_expected(home)
    tasks = [message.rpartition(": ")[2] for message in caplog.messages]
    assert (tasks.count("pull"), tasks.count("publish"), tasks[-1]) == (2, 1, "find_quarters")


@pytest.mark.system
def test_changed_feeds_are_refused_until_a_reason_is_given(tmp_path, receiver):
    home = example_home(tmp_path / "home", settings=f'[alerts]\nwebhook = "{receiver.url}"')
    run_dags(Home.open(home), [night()])
    before = exported(home, "2026-09-30")
    feed = home / "feeds" / "2026-09-30" / "exposures.csv"
    feed.write_text("".join(feed.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(Refused, match="(?s)failed at pull.*restate"):
        run_dags(Home.open(home), [night()])
    assert exported(home, "2026-09-30") == before
    assert [alert["title"] for alert in receiver.alerts] == ["LGD night 2026-09-30 failed at pull"]
    run_dags(Home.open(home), [night(restate="Repaid {{ late }}")])
    assert len(exported(home, "2026-09-30")) == len(before) - 1


@pytest.mark.system
def test_a_gate_blocks_until_accepted_and_the_large_move_then_alerts(tmp_path, receiver):
    home = example_home(tmp_path / "home", settings=f'[alerts]\nwebhook = "{receiver.url}"')
    lgd(home, "run", "--as-of", "2026-09-30")
    feed = deliver(home, "2026-10-01") / "collateral.csv"
    feed.write_text("".join(feed.read_text().splitlines(keepends=True)[:2]))
    with pytest.raises(Blocked, match="(?s)at audit.*max_change.*with the reason in accept"):
        run_dags(Home.open(home), [night("2026-10-01")])
    run_dags(Home.open(home), [night("2026-10-01", accept="The pledges were released.")])
    assert [alert["kind"] for alert in receiver.alerts] == ["blocked", "movement"]
    assert receiver.alerts[1]["link"].endswith("/lgd/report?as_of=2026-10-01")


@pytest.mark.system
def test_a_misspelt_parameter_scores_nothing(tmp_path):
    with pytest.raises(UsageError, match='Did you mean "as_of"'):
        run_dags(Home.open(example_home(tmp_path / "home")), [("lgd_nightly", {"asof": "2026-09-30"})])


@pytest.mark.system
def test_a_plain_airflow_runs_the_night_by_date_or_by_conf(tmp_path):
    home = example_home(tmp_path / "home")
    deliver(home, "2026-10-01")
    environment = os.environ | {
        "LGD_HOME": str(home),
        "AIRFLOW_HOME": str(tmp_path / "airflow"),
        "AIRFLOW__CORE__DAGS_FOLDER": str(ROOT / "dags"),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "False",
    }

    def airflow(*arguments):
        return subprocess.run([BIN / "airflow", *arguments], env=environment, capture_output=True, text=True)

    assert airflow("db", "migrate").returncode == 0
    assert airflow("dags", "test", "lgd_nightly", "2026-09-30").returncode == 0
    assert_expected(home)
    assert airflow("dags", "test", "lgd_nightly", "--conf", '{"as_of": "2026-10-01"}').returncode == 0
    assert len(exported(home, "2026-10-01")) == 15
    missing = airflow("dags", "test", "lgd_nightly", "2026-10-02")
    assert missing.returncode == 1
    assert "2026-10-02/exposures.csv" in missing.stdout + missing.stderr
