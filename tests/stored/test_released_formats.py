"""What a release has stored, this one opens whole. The fixtures never change."""

import json
import re
import shutil
import zlib
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sa

from tests.bank import DAY, Bank, Result, assert_as_expected
from tests.stored.save import DATES, rows_in

FORMATS = sorted(Path(__file__).parent.glob("format-*/"))


def restored(saved, folder, url, suffix=""):
    bank = Bank(folder, url)
    shutil.unpack_archive(saved / f"{bank.url.get_backend_name()}{suffix}.zip", folder)
    bank.configure(warehouse={"url": url})
    if (folder / "warehouse.sql").exists():
        with sa.create_engine(bank.url, poolclass=sa.NullPool).begin() as connection:
            connection.connection.driver_connection.execute((folder / "warehouse.sql").read_text())
    return bank


def assert_predicts_as_it_did(bank):
    files = list(bank.folder.glob("said/trained@*.csv"))
    assert files
    for said in files:
        now = bank.lgd("model", "predict", said.stem, f"feeds/{DAY}/defaults.csv").table()
        assert list(now["prediction"]) == pytest.approx(list(pd.read_csv(said)["prediction"]), abs=1e-9)


@pytest.mark.parametrize("saved", FORMATS, ids=lambda folder: folder.name)
def test_a_saved_home_opens_whole_and_goes_on(saved, tmp_path, warehouse_url):
    bank = restored(saved, tmp_path / "home", warehouse_url)
    then = Result(0, (bank.folder / "said/scores.csv").read_text(), "").table().set_index("exposure_id")
    pd.testing.assert_frame_equal(bank.scores()[then.columns], then)
    assert list(bank.issues()["value"]) == ["lots"]
    counted = ("lgd_scores_history", "lgd_models", "lgd_model_events", "lgd_realised", "lgd_overrides")
    assert [bank.sql(f"select count(*) from {table}")[0][0] for table in counted] == [32, 8, 11, 60, 2]
    assert bank.sql("select n from lgd_backtests where segment = 'all' and name = 't'") == [(60,)]

    assert_predicts_as_it_did(bank)
    bank.lgd("model", "card", "trained@1")
    for run_id in (1, 2):
        bank.lgd("replay", "--run", run_id)
    assert "weak covenants" in bank.lgd("explain", "0001", "--as-of", DAY).out

    assert json.loads(bank.run("--json").out)["status"] == "unchanged"
    bank.run(day="2026-10-01")
    assert_as_expected(bank.scores("2026-10-01"), but=["0001"])


@pytest.mark.parametrize("saved", FORMATS[1:], ids=lambda folder: folder.name)
def test_a_saved_home_with_sources_a_regime_and_closed_dates_opens_whole(saved, tmp_path, warehouse_url):
    bank = restored(saved, tmp_path / "home", warehouse_url, "-sources")
    assert_predicts_as_it_did(bank)
    then = json.loads((bank.folder / "said/tables.json").read_text())
    assert all(then["rows"].values())
    assert rows_in(bank, then["columns"]) == then["rows"]

    bank.lgd("model", "card", "trained@4")
    for run_id in (1, 2, 3, 4):
        bank.lgd("replay", "--run", run_id)
    assert "is final" in bank.run("--restate", "again", expect=4).err
    for day in DATES[2:]:
        bank.run(day=day)
    assert list(bank.scores(DATES[-1]).filter(like="B-", axis=0)["ead"]) == [1000, 1001, 1002, 1003, 1003]


def test_pickled_models_of_the_first_format_predict_as_they_did(tmp_path):
    bank = Bank(tmp_path / "home")
    shutil.unpack_archive(Path(__file__).parent / "format-1-pickles.zip", bank.folder)
    pickles = b"".join(zlib.decompress(file.read_bytes()) for file in bank.folder.rglob("model.joblib"))
    named = set(re.findall(rb"lgd_models\.estimators\.(\w+)", pickles))
    assert {b"box_cox", b"linear", b"stages", b"tree"} <= named
    for number in range(1, 6):
        now = bank.lgd("model", "predict", f"pickled@{number}", f"feeds/{DAY}/defaults.csv").table()
        then = pd.read_csv(bank.folder / f"said/pickled@{number}.csv")
        assert list(now["prediction"]) == pytest.approx(list(then["prediction"]), abs=1e-9)
        bank.lgd("model", "card", f"pickled@{number}")
