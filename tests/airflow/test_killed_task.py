import shutil

import psutil
import pytest

from lgd_models.config.home import Home
from lgd_models.orchestration.server import serve
from lgd_models.pipelines.installation import Installation
from lgd_models.warehouse import runs
from tests.airflow.rig import ROOT, Api, example_home, wait_for


@pytest.mark.system
def test_a_task_that_is_killed_on_its_last_try_alerts_and_ends_its_run(tmp_path, receiver, monkeypatch):
    """As when memory runs out. The DAG is the real one, less the minutes of its retries."""
    dags = shutil.copytree(ROOT / "dags", tmp_path / "dags")
    with (dags / "lgd_nightly.py").open("a") as file:
        file.write("tasks['validate'].retries = 0\n")
    monkeypatch.setattr("lgd_models.orchestration.environment.bundled", lambda _: dags)
    home = Home.open(example_home(tmp_path / "home", settings=f'[alerts]\nwebhook = "{receiver.url}"'))

    def failed_run():
        with Installation(home) as site, site.warehouse.read() as connection:
            row = runs.get(connection, run_id)
        return row if row.status == "failed" else None

    with serve(home, 0, ["admin"]) as server:
        api = Api(server.url, "admin", server.passwords["admin"])
        run = api.trigger("lgd_nightly", as_of="2026-09-30")
        pid = wait_for("validate", lambda: api.tasks(run, "validate")[0]["pid"])
        [task] = [child for child in psutil.Process().children(recursive=True) if child.pid == pid]
        task.kill()
        assert api.outcome(run) == "failed"
        run_id = api.call("GET", f"{run}/taskInstances/pull/xcomEntries/return_value")["value"]
        assert "stopped from outside" in wait_for("the record", failed_run, 120).message
    [alert] = receiver.about("2026-09-30")
    assert (alert["kind"], alert["title"]) == ("failed", "LGD night 2026-09-30 failed at validate")
