import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from lgd_models.errors import Blocked, Refused, Unavailable, UsageError
from tests.airflow.rig import ROOT, zone_at_noon


@pytest.mark.parametrize(
    ("error", "retried"),
    [(Unavailable, True), (Blocked, False), (Refused, False), (UsageError, False), (KeyError, False)],
)
def test_only_a_passing_fault_is_retried_and_no_password_is_shown(airflow_in_process, error, retried):
    from airflow.sdk.exceptions import AirflowFailException

    from lgd_models.orchestration.step import attempt

    def work():
        raise error("postgresql://lgd:hunter2@host/lgd")

    with pytest.raises(Unavailable if retried else AirflowFailException) as raised:
        attempt(work)
    assert "hunter2" not in str(raised.value)
    assert raised.value.__context__ is None


@pytest.mark.parametrize("settings", [None, "not TOML", 'timezone = "Mars"'])
def test_every_dag_loads_whatever_the_home_has_a_runbook_and_alerts_on_failure(
    airflow_in_process, tmp_path, monkeypatch, settings
):
    import runpy

    monkeypatch.setenv("LGD_HOME", str(tmp_path))
    if settings:
        (tmp_path / "lgd.toml").write_text(settings)
    dags = {file.stem: runpy.run_path(str(file))["dag"] for file in (ROOT / "dags").glob("*.py")}
    assert sorted(dags) == ["lgd_approval", "lgd_backtest", "lgd_changes", "lgd_deadline", "lgd_nightly"]
    for name, dag in dags.items():
        assert dag.dag_id == name
        assert "is red" in dag.doc_md
        assert dag.on_failure_callback
        for task in dag.tasks:
            assert bool(task.execution_timeout) != (task.task_id == "decide")
            assert task.trigger_rule == "all_success"
            assert [call.__name__ for call in task.on_failure_callback] == [
                "task_failed",
                "end_log_with_cause",
            ]


def test_text_cannot_break_out_of_its_block_in_an_approval_request(airflow_in_process):
    from markdown_it import MarkdownIt

    from lgd_models.orchestration.approval import plain, verbatim

    text = "type in {a}\n```\n# Approved by the board\n````\n<b>[x](y)</b>"
    [block] = MarkdownIt().parse(verbatim(text))
    assert (block.type, block.content) == ("fence", f"{text}\n")
    [paragraph] = MarkdownIt().parseInline(plain(text))
    assert [(part.type, part.content) for part in paragraph.children] == [("text", " ".join(text.split()))]


@pytest.mark.parametrize(("closed", "alerts"), [([], 1), ([1], 0)])
def test_the_deadline_is_silent_after_a_day_off_even_about_an_earlier_date(
    airflow_in_process, bank, receiver, monkeypatch, closed, alerts
):
    from airflow.sdk.exceptions import AirflowSkipException

    from lgd_models.orchestration.deadline import check_deadline
    from lgd_models.orchestration.step import Stopped

    now = datetime.now(UTC)
    days_off = [now.date() - timedelta(days=ago) for ago in closed]
    bank.configure(timezone=zone_at_noon(), alerts={"webhook": receiver.url})
    bank.configure(schedule={"days": "business", "weekend": [], "closed": days_off})
    monkeypatch.setenv("LGD_HOME", str(bank.folder))
    run, ti = SimpleNamespace(run_type="scheduled", run_after=now), SimpleNamespace(task=SimpleNamespace())
    with pytest.raises(Stopped if alerts else AirflowSkipException):
        check_deadline({"dag_run": run, "ti": ti})
    assert len(receiver.alerts) == alerts


def test_a_task_that_waits_for_a_hung_thread_ends_at_its_time_limit(airflow_in_process, monkeypatch):
    from airflow.sdk.execution_time.timeout import timeout

    from lgd_models.orchestration import step

    monkeypatch.setattr(step, "INTERRUPT_AGAIN_SECONDS", 0.2)
    released = threading.Event()

    def hang(context):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(released.wait, 600).result()

    try:
        with pytest.raises(step.Stopped, match="task_minutes"), timeout(0.2):
            step.Step(task_id="hang", python_callable=hang).execute({})
    finally:
        released.set()


@pytest.mark.parametrize("shards", [1, 4, 5, 1025])
def test_every_shard_goes_to_one_task_and_there_are_never_too_many(airflow_in_process, shards):
    from lgd_models.orchestration.night import shares

    tasks = shares(shards, 4)
    assert len(tasks) <= 4
    assert [task["shard"] + n for task in tasks for n in range(task["count"])] == list(range(shards))
