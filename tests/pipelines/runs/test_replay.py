import json
import shutil
from pathlib import Path

import pytest
import sqlalchemy as sa

from lgd_models.scoring import waterfall
from lgd_models.scoring.columns import SCORE_COLUMNS, ScoreColumn
from tests.bank import DAY, Bank
from tests.published import contents, damage


def tamper(bank, *statements):
    """As an administrator could, who may drop the triggers that guard published rows."""
    if bank.url.get_backend_name() == "sqlite":
        for (name,) in bank.sql("SELECT name FROM sqlite_master WHERE type = 'trigger'"):
            bank.sql(f"DROP TRIGGER {name}")
    else:
        statements = ("SET LOCAL session_replication_role = replica", *statements)
    with sa.create_engine(bank.url, poolclass=sa.NullPool).begin() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)


def test_a_replay_is_identical_and_changes_nothing(published):
    before = contents(published)
    found = json.loads(published.lgd("replay", "--as-of", DAY, "--json").out)
    assert (found["identical"], found["exposures"], found["differences"]) == (True, 15, [])
    assert contents(published) == before


def test_a_replay_says_where_the_warehouse_differs(any_bank):
    any_bank.configure(staging={"shard_rows": 4})
    any_bank.replace("exposures", "0010,C09,retail_qrre", "0010,,")
    any_bank.run()
    assert "Identical" in any_bank.lgd("replay", "--as-of", DAY).out
    tamper(
        any_bank,
        "UPDATE lgd_score_rows SET lgd_final = 0.4500001 WHERE exposure_id = '0001'",
        "UPDATE lgd_score_rows SET elbe = NULL, obligor_id = 'C99' WHERE exposure_id = '0009'",
        "UPDATE lgd_score_rows SET exposure_id = 'zz' WHERE exposure_id = '0015'",
    )
    found = json.loads(any_bank.lgd("replay", "--as-of", DAY, "--json", expect=4).out)
    assert (found["identical"], found["exposures_differing"]) == (False, 4)
    assert [tuple(each.values()) for each in found["differences"]] == [
        ("0001", "lgd_final", 0.4500001, pytest.approx(0.45)),
        ("0009", "obligor_id", "C99", "C08"),
        ("0009", "elbe", None, pytest.approx(0.4)),
        ("0015", "exposure_id", None, "0015"),
        ("zz", "exposure_id", "zz", None),
    ]
    assert "0.4500001" in any_bank.lgd("replay", "--as-of", DAY, expect=4).out
    explained = any_bank.lgd("explain", "0001", "--as-of", DAY, expect=4)
    assert "differs from its published row in lgd_final" in explained.out


@pytest.mark.parametrize(
    "file",
    [
        "archive/*/*/feeds/collateral.parquet",
        "archive/*/*/feeds/suites.json",
        "archive/*/*/scores/scores-1.parquet",
        "models/main/1/model.json",
    ],
)
def test_a_damaged_archive_is_refused(published, file):
    damage(published, file)
    result = published.lgd("replay", "--as-of", DAY, expect=4)
    assert file.rpartition("/")[2] in result.err
    assert not result.out


def test_a_stored_run_replays_after_a_column_is_added(published, monkeypatch):
    score = waterfall.score

    def with_one_more(book, versions):
        return waterfall.Scored(score(book, versions).scores.assign(novel=1.0), [])

    monkeypatch.setattr(waterfall, "score", with_one_more)
    monkeypatch.setattr(
        "lgd_models.pipelines.runs.replay.SCORE_COLUMNS", SCORE_COLUMNS | {"novel": ScoreColumn("number")}
    )
    assert "Identical" in published.lgd("replay", "--as-of", DAY).out
    assert "gives its published row" in published.lgd("explain", "0001", "--as-of", DAY).out


@pytest.mark.parametrize(
    ("day", "corrections"),
    [
        ("2026-01-31", []),
        ("2026-02-28", ["unused fields"]),
        ("2026-03-31", ["PD of 1"]),
        ("2026-04-30", ["scopes"]),
        ("2026-05-31", ["scopes"]),
        ("2025-12-31", ["the home's own rules"]),
    ],
)
def test_a_replay_names_the_correction_that_changes_a_date_of_the_first_release(tmp_path, day, corrections):
    """The home has a date that no correction touches, and then one for each fault."""
    bank = Bank(tmp_path / "home")
    shutil.unpack_archive(Path(__file__).with_name("before-corrections.zip"), bank.folder)
    result = bank.lgd("replay", "--as-of", day, "--json", expect=4 if corrections else 0)
    assert list(json.loads(result.out)["corrections"]) == corrections
    assert all(name in result.err for name in corrections)
