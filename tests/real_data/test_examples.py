"""The worked examples, by the commands in their README and through the DAG.

The counts and totals are those that come with the data sets.
"""

import re
import shlex
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lgd_models.config.home import Home
from lgd_models.orchestration.embedded import run_dags
from tests.bank import LGD

pytestmark = pytest.mark.system

EXAMPLES = Path(__file__).parents[2] / "examples"


def follow_readme(name, real_data, tmp_path, monkeypatch):
    """The DAG scores the night, after which the README's `lgd run` must find nothing to do."""
    home = Path(shutil.copytree(EXAMPLES / name, tmp_path / name))
    (home / "data").symlink_to(real_data.resolve() / name)
    monkeypatch.delenv("LGD_HOME", raising=False)
    block = re.search(rf"## {name}:.*?```sh\n(.*?)```", (EXAMPLES / "README.md").read_text(), re.DOTALL)[1]
    *before, night = map(shlex.split, block.replace("\\\n", "").splitlines())
    for command in before:
        run(command, home)
    run_dags(Home.open(home), [("lgd_nightly", {"as_of": night[-1]})])
    assert "already published from the same inputs" in run(night, home)
    return home


def run(command, home):
    program = {"lgd": LGD, "python": [sys.executable]}[command[0]]
    done = subprocess.run([*program, *command[1:]], cwd=home, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def table(home, name):
    with closing(sqlite3.connect(home / "warehouse.db")) as connection:
        return pd.read_sql(f"SELECT * FROM {name}", connection)


def test_the_mortgage_pool_is_scored_against_its_properties(real_data, tmp_path, monkeypatch):
    home = follow_readme("cmbs", real_data, tmp_path, monkeypatch)
    scores = table(home, "lgd_scores").astype({"exposure_id": int}).set_index("exposure_id").sort_index()
    assert len(scores) == 35
    assert scores["ead"].sum() == pytest.approx(949_066_382.67, abs=0.005)
    assert set(scores["method"]) == {"model"}
    assert table(home, "lgd_data_issues").empty

    properties = pd.read_csv(real_data / "cmbs" / "properties.csv")
    value = properties["valuationSecuritizationAmount"]
    assert (len(properties), value.sum()) == (85, 3_654_259_298)
    # The starter policy recovers 80% of a home and 77% of other real estate.
    net = value * np.where(properties["propertyTypeCode"].isin(["MF", "MH"]), 0.80, 0.77)
    np.testing.assert_allclose(scores["net_collateral"], net.groupby(properties["assetNumber"]).sum())
    # Loan 3: 69.5m against flats of 104.15m, so a coverage just under 1.2: 25%, plus 4 and 2 points.
    assert scores.loc[3, ["coverage_ratio", "lgd_final"]].tolist() == pytest.approx([83.32 / 69.5, 0.31])


def test_every_sba_loan_is_scored_by_a_tree_trained_on_the_charge_offs(real_data, tmp_path, monkeypatch):
    home = follow_readme("sba-504", real_data, tmp_path, monkeypatch)
    scores = table(home, "lgd_scores").astype({"exposure_id": int}).set_index("exposure_id")
    assert len(scores) == 43_844 and scores.index.is_unique
    assert scores["ead"].sum() == 19_260_368_478
    assert set(zip(scores["method"], scores["model_version"], strict=True)) == {("model", "sba@1")}
    assert set(table(home, "lgd_data_issues")["rule"]) <= {"unseen_category"}

    realised = pd.read_csv(home / "charge_offs.csv", index_col="LoanId")["charge_off_ratio"]
    assert (len(realised), round(realised.mean(), 5)) == (6_097, 0.81724)
    predicted = scores.loc[realised.index, "lgd_model"]
    assert predicted.mean() == pytest.approx(0.81724, abs=0.005)
    assert ((predicted - realised) ** 2).mean() < 0.95 * realised.var()

    # The night maps GrossApproval to ead, and must still give the tree what the file gives it.
    run(["lgd", "model", "predict", "sba@1", "data/loans.csv", "--output", "predicted.csv"], home)
    alone = pd.read_csv(home / "predicted.csv", index_col="LoanId")["prediction"]
    np.testing.assert_allclose(scores.loc[alone.index, "lgd_model"], alone)
