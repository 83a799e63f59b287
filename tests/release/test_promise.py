"""A program written against a release keeps working. Each folder here holds what one release offered."""

import importlib
import inspect
import json
import re
import runpy
from collections import Counter
from pathlib import Path

import pytest
import sqlalchemy as sa

from lgd_models import old_paths
from tests.bank import DAY
from tests.release import offer

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/offer.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)

SCORE_COLUMNS = (
    "as_of_date,run_id,exposure_id,obligor_id,exposure_class,method,model_version,defaulted,ead,guaranteed,"
    "net_collateral,coverage_ratio,collateral_type,legal_risk_score,lgd_model,lgd_bucketed,addon_legal_risk,"
    "lgd_best_estimate,addon_downturn,addon_moc,lgd_floor,lgd_final,elbe,expected_loss,risk_weight"
)
TASKS = {
    "lgd_nightly": "wait_for_feeds pull validate score audit load publish report alert_on_movement",
    "lgd_approval": "assess decide",
    "lgd_backtest": "find_quarters backtest",
    "lgd_deadline": "check_deadline",
}
ROUTES = "/ /report /findings /models /model /backtests /backtest /exposure /data-docs/{run_id}/{path:path}"


def offered(release, what):
    return json.loads((release / "offer.json").read_text())[what]


@each_release
def test_every_released_module_imports(release, airflow_in_process):
    for name in offered(release, "modules"):
        assert inspect.ismodule(importlib.import_module(name))


@each_release
def test_offered_functions_take_the_same_arguments_and_need_no_more(release, airflow_in_process):
    for place, parameters in offered(release, "names").items():
        module, name = place.split(":")
        found = getattr(importlib.import_module(module), name)
        if not inspect.isclass(found):
            signature = inspect.signature(found)
            signature.bind(**dict.fromkeys(parameters))
            assert [name for name in signature.parameters if name in parameters] == parameters, place


@each_release
@pytest.mark.parametrize("what", ["commands", "settings"])
def test_every_released_flag_and_setting_is_still_there(release, what):
    assert set(offered(release, what)) - set(getattr(offer, what)()) == set()


@pytest.mark.parametrize("folder", [*RELEASES, Path(__file__).parents[2]], ids=lambda folder: folder.name)
def test_released_dag_files_load_and_todays_keep_their_tasks(
    folder, airflow_in_process, tmp_path, monkeypatch
):
    monkeypatch.setenv("LGD_HOME", str(tmp_path))
    for dag_id, tasks in TASKS.items():
        dag = runpy.run_path(str(folder / "dags" / f"{dag_id}.py"))["dag"]
        assert dag.dag_id == dag_id
        assert set(tasks.split()) <= set(dag.task_ids)


def test_the_pages_keep_their_routes(airflow_in_process):
    from lgd_models.orchestration.web import app

    assert set(ROUTES.split()) <= {route.path for route in app.routes}


def test_the_views_and_the_export_keep_their_columns_in_order(any_bank):
    any_bank.run()
    with sa.create_engine(any_bank.url, poolclass=sa.NullPool).connect() as connection:
        for view in ("lgd_scores", "lgd_scores_latest", "lgd_scores_history"):
            assert ",".join(connection.exec_driver_sql(f"select * from {view}").keys()) == SCORE_COLUMNS
    assert any_bank.lgd("export", "--as-of", DAY).out.splitlines()[0] == SCORE_COLUMNS
    findings = any_bank.lgd("export", "--as-of", DAY, "--issues").out.splitlines()[0]
    assert findings == "run_id,as_of_date,feed,row,key,column,value,rule,consequence,message"


def test_an_old_path_gives_todays_module_with_its_old_names():
    from lgd_models.scoring.summary import Step

    from lgd_models.analysis import summary
    from lgd_models.feeds import files, schema
    from lgd_models.feeds.sources import files as todays

    assert files is todays
    assert Step is summary.WaterfallStep
    assert schema.Kind is schema.ColumnType
    with pytest.raises(AttributeError, match="Kinds"):
        schema.Kinds  # noqa: B018


def test_every_old_path_leads_somewhere(airflow_in_process):
    for place in old_paths.MOVED:
        module, _, name = place.partition(":")
        assert hasattr(importlib.import_module(f"lgd_models.{module}"), name or "__file__"), place


def test_no_two_classes_have_one_name():
    files = offer.PACKAGE.rglob("*.py")
    names = Counter(
        name for file in files for name in re.findall(r"^class (\w+)", file.read_text(), re.MULTILINE)
    )
    assert [name for name, count in names.items() if count > 1] == []
