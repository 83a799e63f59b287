from datetime import date

import pytest

from lgd_models.config.documents import checked
from lgd_models.config.due_dates import DueDates
from lgd_models.config.governance import GovernanceSettings
from lgd_models.config.operations import ScheduleSettings
from lgd_models.errors import UsageError

TARGET = {"days": "business", "holidays": "XECB"}
MONTH_ENDS = {"days": "month_end", "holidays": "XECB"}


@pytest.mark.parametrize(
    ("settings", "days"),
    [
        # Good Friday was 29 March 2024, and Easter Monday 1 April.
        ({}, [27, 28, 29, 30, 31, 1, 2]),
        ({"days": "business"}, [27, 28, 29, 1, 2]),
        (TARGET, [27, 28, 2]),
        (TARGET | {"closed": [date(2024, 3, 28)]}, [27, 2]),
        (TARGET | {"month_end": "last_day"}, [27, 28, 31, 2]),
        ({"days": "business", "weekend": ["Fri", "sat"]}, [27, 28, 31, 1, 2]),
        ({"days": "business", "holidays": "gb-eng"}, [27, 28, 2]),
        ({"days": "business", "holidays": "GB-SCT"}, [27, 28, 1, 2]),
        ({"days": "month_end"}, [29]),
        (MONTH_ENDS, [28]),
        (MONTH_ENDS | {"month_end": "last_day"}, [31]),
    ],
)
def test_the_dates_that_are_due_around_easter(settings, days):
    due = DueDates(ScheduleSettings(**settings)).between(date(2024, 3, 27), date(2024, 4, 2))
    assert [day.day for day in due] == days


def test_month_ends_follow_one_another_across_a_year():
    due = DueDates(ScheduleSettings(**MONTH_ENDS))
    assert due.before(date(2024, 3, 28), 3) == [date(2024, 2, 29), date(2024, 1, 31), date(2023, 12, 29)]
    assert due.on_or_after(date(2024, 3, 29)) == date(2024, 4, 30)


@pytest.mark.parametrize(
    ("section", "settings", "words"),
    [
        (ScheduleSettings, {"holidays": "Narnia"}, 'no calendar "Narnia"'),
        (ScheduleSettings, {"holidays": "NL-XX"}, 'no calendar "NL-XX"'),
        (ScheduleSettings, {"weekend": ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]}, "all seven"),
        (ScheduleSettings, {"days": "weekly"}, "month_end"),
        (GovernanceSettings, {"aliases": {"ann": ["a"], "bob": ["A"]}}, "both ann and bob"),
    ],
)
def test_a_mistake_is_named(section, settings, words):
    with pytest.raises(UsageError, match=words):
        checked(section, settings, "lgd.toml")
