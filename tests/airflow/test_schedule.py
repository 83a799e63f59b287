import json
import runpy
from datetime import UTC, date, datetime, timedelta

import pendulum
import pytest

from lgd_models.config.operations import ScheduleSettings
from lgd_models.pipelines.runs.schedule import Schedule
from tests.airflow.rig import ROOT

ZONES = ["UTC", "Europe/Amsterdam", "America/Santiago", "Pacific/Kiritimati", "America/Los_Angeles"]
AMSTERDAM = Schedule("Europe/Amsterdam", ScheduleSettings())


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


@pytest.mark.parametrize(
    ("as_of", "start"),
    [
        ("2026-01-14", "2026-01-15 01:00"),
        ("2026-07-14", "2026-07-15 00:00"),
        ("2026-03-28", "2026-03-29 01:00"),  # The clock skips 02:00.
        ("2026-10-24", "2026-10-25 00:00"),  # The clock shows 02:00 twice.
    ],
)
def test_a_night_starts_at_its_local_hour_on_the_next_day(as_of, start):
    assert AMSTERDAM.start(date.fromisoformat(as_of)) == utc(start)


def test_a_date_falls_due_at_its_deadline():
    assert AMSTERDAM.last_due(utc("2026-10-01 04:59")) == date(2026, 9, 29)
    assert AMSTERDAM.last_due(utc("2026-10-01 05:00")) == date(2026, 9, 30)


def test_a_deadline_may_lie_past_midnight():
    late = Schedule("UTC", ScheduleSettings(hour=22, deadline_hour=3))
    assert late.last_due(utc("2026-10-02 02:59")) == date(2026, 9, 29)
    assert late.last_due(utc("2026-10-02 03:00")) == date(2026, 9, 30)


@pytest.mark.parametrize(
    ("logical_date", "as_of"),
    [
        (None, "2026-10-04"),
        ("2026-10-05 09:59", "2026-10-04"),
        ("2026-09-30 00:00", "2026-09-30"),
        ("2026-09-29 22:00", "2026-09-30"),
        ("2026-09-30 14:00", "2026-09-30"),
        ("2026-10-05 00:00", "2026-10-05"),
        ("2026-12-31 00:00", "2026-12-31"),
    ],
)
def test_a_run_with_no_as_of_scores_the_date_that_was_chosen_or_else_yesterday(logical_date, as_of):
    found = AMSTERDAM.as_of_for(logical_date and utc(logical_date), utc("2026-10-05 10:00"))
    assert found.isoformat() == as_of


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("hour", [0, 2, 23])
@pytest.mark.parametrize("bare_in", ["UTC", "local"])
def test_a_backfill_scores_every_date_once_with_both_ends(airflow_in_process, zone, hour, bare_in):
    from airflow.timetables.base import TimeRestriction

    from lgd_models.orchestration.timetable import NightlyTimetable

    timetable = NightlyTimetable.deserialize(NightlyTimetable(zone, hour).serialize())
    schedule, tz = Schedule(zone, ScheduleSettings(hour=hour)), zone if bare_in == "local" else "UTC"
    span = TimeRestriction(pendulum.datetime(2025, 1, 1, tz=tz), pendulum.datetime(2025, 12, 31, tz=tz), True)
    scored, last = [], None
    while run := timetable.next_dagrun_info(last_automated_data_interval=last, restriction=span):
        scored.append(schedule.as_of_for(run.logical_date, run.run_after))
        assert run.run_after.in_timezone(zone).date() == scored[-1] + timedelta(days=1)
        last = run.data_interval
    assert scored == [date(2025, 1, 1) + timedelta(days=day) for day in range(365)]


def scheduled_after(timetable, last_as_of):
    """The dates for which the scheduler would now make runs, given its last one."""
    from airflow.timetables.base import DataInterval, TimeRestriction

    start = last_as_of and pendulum.datetime(*last_as_of.timetuple()[:3])
    found, last = [], start and DataInterval(start, start.add(days=1))
    while True:
        restriction = TimeRestriction(None, None, catchup=False)
        run = timetable.next_dagrun_info(last_automated_data_interval=last, restriction=restriction)
        if run.run_after > pendulum.now():
            return found
        found.append(run.logical_date.date())
        last = run.data_interval


def test_catching_up_has_a_bound_and_a_new_airflow_catches_up_nothing(airflow_in_process):
    from lgd_models.orchestration.timetable import NightlyTimetable

    timetable = NightlyTimetable("UTC", 0, ScheduleSettings(catch_up=3))
    days = [datetime.now(UTC).date() - timedelta(days=ago) for ago in (4, 3, 2, 1)]
    assert scheduled_after(timetable, None) == days[-1:]
    assert scheduled_after(timetable, days[1]) == days[2:]
    assert scheduled_after(timetable, date(2020, 1, 1)) == days


def test_the_released_dag_file_gets_the_calendar(airflow_in_process, tmp_path, monkeypatch):
    from airflow.timetables.base import TimeRestriction

    (tmp_path / "lgd.toml").write_text(
        '[schedule]\ndays = "business"\nholidays = "XECB"\nclosed = [2024-04-03]'
    )
    monkeypatch.setenv("LGD_HOME", str(tmp_path))
    made = runpy.run_path(str(ROOT / "tests/release/0.1.0/dags/lgd_nightly.py"))["dag"].timetable
    monkeypatch.delenv("LGD_HOME")
    timetable = type(made).deserialize(json.loads(json.dumps(made.serialize())))
    span = TimeRestriction(pendulum.datetime(2024, 3, 28), pendulum.datetime(2024, 4, 4), catchup=True)
    days, last = [], None
    while run := timetable.next_dagrun_info(last_automated_data_interval=last, restriction=span):
        days.append(run.logical_date.day)
        last = run.data_interval
    assert days == [28, 2, 4]


def test_a_run_with_no_date_scores_the_last_business_day():
    business = Schedule("UTC", ScheduleSettings(days="business"))
    monday = utc("2026-10-05 10:00")
    assert business.as_of_for(None, monday) == business.as_of_for(monday, monday) == date(2026, 10, 2)
    assert business.as_of_for(utc("2026-10-03 00:00"), monday) == date(2026, 10, 3)
