import json

import pytest
import sqlalchemy as sa

from lgd_models.warehouse import tables
from lgd_models.warehouse.store import Store
from tests.bank import DAY, Bank, assert_as_expected, expected

pytestmark = pytest.mark.slow

NEXT = "2026-10-01"


def test_the_example_gives_its_right_answers(any_bank):
    outcome = json.loads(any_bank.run("--json").out)
    scores, right = any_bank.scores(), expected()

    assert list(scores.index) == list(right.index)
    assert_as_expected(scores)
    assert list(scores.index[scores["defaulted"]]) == ["0008", "0009"]
    assert set(scores["model_version"]) == {"main@1"}
    assert scores[["expected_loss", "risk_weight"]].isna().all(axis=None)
    assert any_bank.issues().empty
    assert outcome["totals"]["weighted_lgd"] == pytest.approx(
        (right.ead * right.lgd_final).sum() / right.ead.sum()
    )
    assert any_bank.sql("select status, rows_read, exposures, ead, model_versions from lgd_runs") == [
        ("published", 15, 15, right.ead.sum(), "main@1")
    ]


@pytest.mark.parametrize("shard_rows", [1, 4])
def test_shards_do_not_change_the_answers(any_bank, shard_rows):
    any_bank.configure(staging={"shard_rows": shard_rows})
    any_bank.run()
    assert_as_expected(any_bank.scores())


def test_files_can_go_through_an_object_store(tmp_path):
    bank = Bank(tmp_path / "home")
    bank.configure(staging={"url": f"memory://{tmp_path.name}", "shard_rows": 6})
    bank.approve()
    bank.run()
    assert_as_expected(bank.scores())
    assert not (bank.folder / "archive").exists()


def test_the_tables_in_code_are_those_that_the_migrations_make(any_bank):
    inspector = sa.inspect(sa.create_engine(any_bank.url, poolclass=sa.NullPool))
    for table in (*tables.metadata.tables.values(), *tables.views.tables.values()):
        made = {column["name"] for column in inspector.get_columns(table.name)}
        assert made | {"as_of_date"} == {*table.c.keys(), "as_of_date"}, table.name


def test_a_rerun_changes_nothing(any_bank):
    any_bank.run()
    before = any_bank.sql("select * from lgd_runs"), sorted(any_bank.folder.glob("archive/**/*"))

    assert "already published" in any_bank.run().out
    assert "already published" in any_bank.run("--restate", "a retried job").out
    assert (any_bank.sql("select * from lgd_runs"), sorted(any_bank.folder.glob("archive/**/*"))) == before


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda bank: bank.replace("exposures", "1000000", "1000001"), "the exposures feed"),
        (
            lambda bank: bank.configure(feeds={"exposures": {"values": {"country": {"BR": "NL"}}}}),
            "the exposures feed",
        ),
        (lambda bank: bank.configure(feeds={"guarantees": None}), "the guarantees feed"),
        (lambda bank: bank.approve(start="2026-01-01", cap=1.0), "the model versions"),
    ],
)
def test_other_inputs_are_refused(bank, change, named):
    bank.run()
    change(bank)
    assert named in bank.run(expect=4).err
    assert_as_expected(bank.scores())


def test_a_restatement_keeps_the_old_run(any_bank):
    any_bank.run()
    any_bank.replace("exposures", "1000000", "1100000")
    any_bank.run("--restate", " ", expect=2)
    any_bank.run("--restate", "late booking")

    one = "where exposure_id = '0001' order by run_id"
    assert any_bank.sql(f"select ead from lgd_scores {one}") == [(1_100_000,)]
    assert any_bank.sql(f"select ead from lgd_scores_history {one}") == [(1_000_000,), (1_100_000,)]
    assert any_bank.sql("select status, restate_reason, replaces_run_id from lgd_runs order by run_id") == [
        ("restated", None, None),
        ("published", "late booking", 1),
    ]


def test_a_blocked_restatement_leaves_the_date_published(any_bank):
    any_bank.run()
    any_bank.replace("exposures", "senior,1000000,EUR", "junk,1000000,EUR")
    any_bank.run("--restate", "new extract", expect=3)
    assert_as_expected(any_bank.scores())
    assert any_bank.sql("select count(*) from lgd_scores_history") == [(15,)]


def test_the_latest_view_has_the_newest_date_whatever_ran_last(any_bank):
    any_bank.copy_day(NEXT)
    any_bank.run(day=NEXT)
    any_bank.run()
    latest = "select cast(as_of_date as text), count(*) from lgd_scores_latest group by 1"
    assert any_bank.sql(latest) == [(NEXT, 15)]
    if any_bank.url.get_backend_name() == "postgresql":
        plan = str(any_bank.sql("explain select * from lgd_scores_latest"))
        assert ("_20261001" in plan, "_20260930" in plan) == (True, False)
    assert any_bank.sql(f"select count(*) from lgd_scores where as_of_date = '{DAY}'") == [(15,)]


def test_what_is_on_record_cannot_be_changed(any_bank):
    any_bank.run()
    for statement in (
        "update lgd_score_rows set lgd_final = 0",
        "delete from lgd_score_rows",
        "update lgd_score_profiles set method = 'model'",
        "update lgd_runs set started_by = 'someone else'",
        "delete from lgd_runs",
        "update lgd_models set author = 'someone else'",
        "delete from lgd_model_events",
    ):
        with pytest.raises(sa.exc.DBAPIError, match="on record"):
            any_bank.sql(statement)


def test_a_warehouse_from_a_newer_release_is_refused(any_bank):
    any_bank.sql("update alembic_version set version_num = '9999'")
    assert "newer release" in any_bank.run(expect=4).err


def test_an_unpublished_date_is_not_exported_as_an_empty_one(bank):
    result = bank.lgd("export", "--as-of", DAY, "--output", "scores.csv", expect=2)
    assert "not published" in result.err
    assert not (bank.folder / "scores.csv").exists()


def test_text_stays_text(any_bank):
    ids = ["=1+1", "'); drop table lgd_runs;--", 'a "b",\r\nc', "\\N", "Ünï 贷款", "-5"]
    rows = [
        f'"{text.replace(chr(34), chr(34) * 2)}",@me,corporate,corporate,NL,x,senior,1,EUR,1,,'
        for text in ids
    ]
    any_bank.append("exposures", *rows)
    any_bank.run()

    assert {*ids} <= {found for (found,) in any_bank.sql("select exposure_id from lgd_scores")}
    exported = any_bank.scores()
    assert {"'=1+1", *ids[1:]} <= set(exported.index)
    assert exported.loc["-5", "obligor_id"] == "'@me"


def test_no_password_shows(tmp_path, monkeypatch, unused_port):
    monkeypatch.setenv("SECRET", "hunter2@!")
    bank = Bank(tmp_path / "home", f"postgresql+psycopg://lgd:${{SECRET}}@127.0.0.1:{unused_port}/lgd")
    said = bank.run(expect=1).err
    assert "is not available" in said
    assert "hunter2" not in said
    assert "Traceback" not in said


def test_a_rerun_changes_nothing_after_an_earlier_date_was_filled_in(bank):
    bank.copy_day(NEXT)
    bank.replace("exposures", "provision", "remarks", day=NEXT)
    bank.run(day=NEXT)
    bank.run()
    assert "already published" in bank.run(day=NEXT).out


def test_a_refused_rerun_leaves_alone_the_run_that_takes_its_id(bank, monkeypatch):
    bank.run()
    bank.replace("exposures", "1000000", "1000001")
    another = (
        f"insert into lgd_runs (as_of_date, status, synthetic, discarded) values ('{NEXT}', 'running', 0, 0)"
    )
    monkeypatch.setattr(Store, "remove", lambda *_: bank.sql(another))
    bank.run(expect=4)
    assert bank.sql("select run_id, status from lgd_runs") == [(1, "published"), (2, "running")]


def test_a_book_that_has_not_changed_at_all_is_remarked_on(bank):
    bank.copy_day(NEXT)
    assert "exactly those" not in bank.run().err
    assert f"exactly those of {DAY}" in bank.run(day=NEXT).err


@pytest.mark.parametrize(
    "url", ["sqlite://data/w.db", "sqlite+aiosqlite:///w.db", "sqlite:///w.db?timeout=x"]
)
def test_a_wrong_sqlite_url_is_wrong_configuration(tmp_path, url):
    assert "warehouse.url" in Bank(tmp_path / "home", url).run(expect=2).err
