"""A real scheduler across a weekend, a holiday, the end of a quarter and an outage."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.airflow.rig import Api, deliver, lgd_airflow, password, wait_for, write_workouts, zone_at_noon
from tests.bank import Bank

pytestmark = pytest.mark.system

DAY = timedelta(days=1)


def test_missed_nights_are_caught_up_in_order_with_no_alert_and_the_quarter_is_backtested_once(
    tmp_path, receiver
):
    today = datetime.now(UTC).date()
    recently = today - 7 * DAY
    quarter_end = recently.replace(month=(recently.month - 1) // 3 * 3 + 1, day=1) - DAY
    weekdays = [day for n in range(-7, 120) if (day := quarter_end + n * DAY).weekday() < 5]
    # The quarter's last weekday is the holiday, so the weekday before it closes the quarter.
    *_, before_outage, last_due, holiday = (day for day in weekdays if day <= quarter_end)
    monday = next(day for day in weekdays if day > holiday and day.weekday() == 0)
    missed = [last_due, monday, monday + DAY]

    bank = Bank(tmp_path / "home")
    bank.approve()
    write_workouts(bank.folder, quarter_end - 10 * DAY, count=5)
    bank.configure(timezone=zone_at_noon(), alerts={"webhook": receiver.url})
    bank.configure(feeds={"guarantees": {"mode": "delta"}})

    def open_only(*days):
        """The clock cannot be moved, so the bank is closed on every other weekday from then to now."""
        closed = [day for day in weekdays if before_outage <= day < today and day not in days]
        bank.configure(schedule={"days": "business", "closed": closed})
        for day in days:
            deliver(bank.folder, day)

    def nights(url, count):
        api = Api(url, "admin", password(bank.folder, "admin"))
        wait_for("the nights", lambda: len(api.runs("lgd_nightly", "scheduled")) >= count)
        assert {api.outcome(run) for run in api.runs("lgd_nightly", "scheduled")} == {"success"}
        return api, [run.rpartition("__")[2] for run in api.runs("lgd_nightly", "scheduled")]

    open_only(before_outage)
    with lgd_airflow(bank.folder) as (_, url):
        _, ran = nights(url, 1)
        # With no earlier run, none of the due dates before this one is caught up.
        assert ran == [str(before_outage)]

    open_only(before_outage, *missed)
    bank.configure(feeds={"defaults": {"path": "defaults.csv"}})
    assert str(monday) in bank.lgd("status", expect=1).out
    with lgd_airflow(bank.folder) as (_, url):
        api, ran = nights(url, 4)
        assert api.outcome(api.trigger("lgd_deadline")) == "success"
        wait_for("the backtest", lambda: bank.sql("select 1 from lgd_backtest_verdicts"))
        assert {api.outcome(run) for run in api.runs("lgd_backtest", "asset_triggered")} == {"success"}

    in_order = [str(day) for day in (before_outage, *missed)]
    assert ran == in_order
    assert bank.sql("select as_of_date, status from lgd_runs order by finished_at") == [
        (day, "published") for day in in_order
    ]
    quarter = f"{quarter_end.year}Q{quarter_end.month // 3}"
    assert bank.sql(f"select as_of_date from lgd_backtest_verdicts where quarter = '{quarter}'") == [
        (str(last_due),)
    ]
    assert receiver.alerts == []
    bank.lgd("status")
