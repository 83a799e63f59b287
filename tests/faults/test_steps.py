"""The steps one by one, as the DAG calls them, with something happening in between."""

from datetime import date

import pytest
import sqlalchemy as sa

from lgd_models.config.home import Home
from lgd_models.errors import Blocked, Refused
from lgd_models.pipelines import nightly
from tests.bank import DAY, assert_as_expected


def pulled(bank, **options):
    bank.configure(staging={"shard_rows": 8})
    home = Home.open(bank.folder)
    return home, nightly.pull(home, date.fromisoformat(DAY), by="operator", **options).run_id


def scored(home, run_id):
    shards = nightly.validate(home, run_id)
    for shard in shards:
        nightly.score(home, run_id, shard)
    return shards


def loaded(home, run_id):
    shards = scored(home, run_id)
    nightly.audit(home, run_id)
    for shard in shards:
        nightly.load(home, run_id, shard)


def test_every_step_can_be_done_again_also_after_a_failure(any_bank):
    any_bank.append("guarantees", "G9,9999,sovereign,1,EUR")
    home, run_id = pulled(any_bank)
    loaded(home, run_id)
    nightly.fail(home, run_id, "the worker went away")
    loaded(home, run_id)
    assert any_bank.sql("select count(*) from lgd_scores_history") == [(0,)]
    assert nightly.publish(home, run_id) == nightly.publish(home, run_id)
    nightly.fail(home, run_id, "too late")
    assert_as_expected(any_bank.scores())
    assert len(any_bank.issues()) == 1


def test_a_run_keeps_the_versions_feeds_and_rules_that_it_started_with(bank):
    home, run_id = pulled(bank)
    bank.approve(start="2026-01-01", moc={"default": 0.3})
    bank.file("collateral").unlink()
    (bank.folder / "expectations").mkdir()
    (bank.folder / "expectations/exposures.json").write_text("{")
    loaded(home, run_id)
    nightly.publish(home, run_id)
    assert_as_expected(bank.scores())


def test_marking_a_task_as_done_does_not_publish_a_blocked_or_partial_night(bank):
    bank.replace("exposures", "senior,1000000", "junk,1000000")
    home, run_id = pulled(bank)
    shards = scored(home, run_id)
    with pytest.raises(Blocked):
        nightly.audit(home, run_id)
    for shard in shards:
        nightly.load(home, run_id, shard)
    with pytest.raises(Refused, match="has not passed its audit"):
        nightly.publish(home, run_id)

    home, run_id = pulled(bank, accept="known")
    scored(home, run_id)
    nightly.audit(home, run_id)
    nightly.load(home, run_id, 0)
    with pytest.raises(Refused, match="Not all of run"):
        nightly.publish(home, run_id)


@pytest.mark.parametrize(
    "file", ["feeds/exposures.parquet", "book/collateral-0.parquet", "scores/scores-1.parquet"]
)
def test_a_damaged_file_is_refused_by_its_hash(bank, file):
    home, run_id = pulled(bank)
    scored(home, run_id)
    [damaged] = bank.folder.glob(f"archive/{DAY}/*/{file}")
    damaged.write_bytes(damaged.read_bytes().replace(b"PAR1", b"PAR2", 1))
    step = {"feeds": nightly.validate, "book": lambda *run: nightly.score(*run, 0), "scores": nightly.audit}
    with pytest.raises(Refused, match="SHA-256"):
        step[file.partition("/")[0]](home, run_id)


@pytest.mark.parametrize("same_inputs", [True, False])
def test_a_run_that_is_overtaken_publishes_nothing(any_bank, same_inputs):
    home, slow = pulled(any_bank)
    loaded(home, slow)
    if not same_inputs:
        any_bank.replace("exposures", "1000000", "1100000")
    any_bank.run()
    if same_inputs:
        assert nightly.publish(home, slow).status == "unchanged"
    else:
        with pytest.raises(Refused, match="from other inputs"):
            nightly.publish(home, slow)
    assert any_bank.sql("select count(*) from lgd_score_rows") == [(15,)]


def test_a_reader_in_a_long_transaction_holds_up_no_run_and_keeps_its_view(any_bank):
    any_bank.run()
    any_bank.copy_day("2026-10-01")
    count = "select count(*) from lgd_scores"
    with sa.create_engine(any_bank.url, poolclass=sa.NullPool).connect() as reader:
        sqlite = any_bank.url.get_backend_name() == "sqlite"
        reader.exec_driver_sql("BEGIN" if sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        assert reader.exec_driver_sql(count).scalar() == 15
        any_bank.run(day="2026-10-01")
        assert reader.exec_driver_sql(count).scalar() == 15
    assert any_bank.sql(count) == [(30,)]
