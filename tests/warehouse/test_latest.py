"""lgd_scores_latest on PostgreSQL, which has a partition for each date."""

import re

import sqlalchemy as sa

from tests.bank import DAY, Bank

DAYS = [DAY, *(f"2026-10-0{day}" for day in range(1, 6))]


def test_only_the_newest_dates_are_planned_and_a_kept_plan_stays_right(tmp_path, new_postgres):
    bank = Bank(tmp_path / "home", new_postgres())
    bank.approve()
    for day in DAYS[1:]:
        bank.copy_day(day)
    engine = sa.create_engine(bank.url, poolclass=sa.NullPool, isolation_level="AUTOCOMMIT")
    with engine.connect() as reader:

        def latest():
            return [(str(day), rows) for day, rows in reader.exec_driver_sql("EXECUTE latest")]

        reader.exec_driver_sql(
            "PREPARE latest AS SELECT as_of_date, count(*) FROM lgd_scores_latest GROUP BY 1"
        )
        assert latest() == []
        for day in DAYS:
            bank.run(day=day)
            assert latest() == [(day, 15)]
        plan = " ".join(reader.exec_driver_sql("EXPLAIN SELECT * FROM lgd_scores_latest").scalars())
        assert re.findall(r"Subplans Removed: (\d+)", plan) == ["2"]
        for day, before in zip(DAYS[:1:-1], DAYS[-2::-1], strict=False):
            bank.lgd("withdraw", "--as-of", day, "--by", "approver", "--reason", "wrong")
            assert latest() == [(before, 15)]
