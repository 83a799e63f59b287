import pytest

from lgd_models.errors import Blocked, Refused, Unavailable, UsageError
from tests.airflow.rig import ROOT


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

    from lgd_models.orchestration.approval import verbatim

    text = "type in {a}\n```\n# Approved by the board\n````\n<b>[x](y)</b>"
    [block] = MarkdownIt().parse(verbatim(text))
    assert (block.type, block.content) == ("fence", f"{text}\n")
