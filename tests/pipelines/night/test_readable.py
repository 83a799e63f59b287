"""A date counts as published only if the capital engine can read all of it."""

import pytest
import sqlalchemy as sa

from lgd_models.errors import Refused
from lgd_models.pipelines import nightly
from tests.bank import DAY, Bank, assert_as_expected
from tests.faults.test_steps import loaded, pulled


def test_rows_that_vanish_after_loading_stop_the_publication(any_bank):
    home, run_id = pulled(any_bank)
    loaded(home, run_id)
    any_bank.sql("delete from lgd_score_rows where exposure_id = '0003'")
    with pytest.raises(Refused, match="loaded 15 scores, but lgd_scores would show 14"):
        nightly.publish(home, run_id)
    assert any_bank.sql("select count(*) from lgd_scores") == [(0,)]
    any_bank.run()
    assert_as_expected(any_bank.scores())


def test_a_date_whose_pruning_was_interrupted_behind_a_reader_is_published_with_its_rows(
    tmp_path, new_postgres
):
    bank = Bank(tmp_path / "home", new_postgres())
    bank.approve()
    old = "2025-06-10"
    for day in ("2025-06-02", old, "2025-06-27"):
        bank.copy_day(day)
        bank.run(day=day)
    bank.run()
    with sa.create_engine(bank.url, poolclass=sa.NullPool).connect() as reader:
        reader.exec_driver_sql("select count(*) from lgd_scores")
        bank.sql(f"alter database {bank.url.database} set lock_timeout = '200ms'")
        assert bank.lgd("prune", "--yes", expect=None).status
    bank.sql(f"alter database {bank.url.database} reset lock_timeout")
    assert bank.sql("select count(*) from pg_inherits where inhdetachpending") != [(0,)]

    bank.run("--restate", "asked for by the auditor", day=old)
    # These two had not defaulted yet.
    assert_as_expected(bank.scores(old), but=["0008", "0009"])
    assert_as_expected(bank.scores(DAY))
