from datetime import UTC, date, datetime, timedelta

import pendulum
import pytest

from lgd_models.config.operations import ScheduleSettings
from lgd_models.pipelines.runs.schedule import Schedule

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
