import json

import pytest

from tests.bank import DAY, assert_as_expected

DAYS = ["2025-06-02", "2025-06-10", "2025-06-11", "2025-06-27", "2025-07-01", DAY]
OLD_DAILY = ["2025-06-10", "2025-06-11"]


def published(bank):
    return [
        day
        for (day,) in bank.sql("select distinct cast(as_of_date as text) from lgd_scores_history order by 1")
    ]


def test_prune_shows_first_and_keeps_month_ends_and_what_a_backtest_needs(any_bank):
    bank = any_bank
    bank.configure(quality={"max_change": 1})
    for day in DAYS[:-1]:
        bank.copy_day(day)
    # Only on the tenth was 0001 Italian, and that is its first score in the year before its default.
    bank.replace("exposures", "corporate,NL", "corporate,IT", day="2025-06-10")
    for day in DAYS:
        bank.run(day=day)
    bank.replace("exposures", "1000000", "1000001", day="2025-06-11")
    bank.run("--restate", "late booking", day="2025-06-11")
    bank.write(
        "defaults",
        "default_id,exposure_id,default_date,ead_at_default,resolution_date,loss\nD1,0001,2026-06-05,100,2026-09-01,40",
    )

    plan = json.loads(bank.lgd("prune", "--json").out)
    assert [(each["as_of"], each["scores"]) for each in plan["drop"]] == [
        ("2025-06-10", 15),
        ("2025-06-11", 30),
    ]
    assert "Nothing is dropped yet" in bank.lgd("prune").out
    assert published(bank) == DAYS

    bank.lgd("prune", "--yes")
    assert published(bank) == [day for day in DAYS if day not in OLD_DAILY]
    assert bank.sql("select count(*) from lgd_score_rows") == [(4 * 15,)]
    assert bank.sql("select count(*) from lgd_runs where status = 'pruned'") == [(3,)]
    assert not [file for day in OLD_DAILY for file in bank.folder.glob(f"archive/{day}/*")]
    assert "nothing to drop" in bank.lgd("prune", "--before", "2030-01-01", "--yes").out
    assert "is pruned" in bank.lgd("explain", "0001", "--as-of", "2025-06-10", expect=2).err
    assert_as_expected(bank.scores())

    bank.lgd("backtest", "--quarter", "2026Q3")
    [case] = bank.sql("select cast(scored_as_of as text), estimated from lgd_backtest_cases")
    assert case == ("2025-06-10", pytest.approx(0.5))

    bank.run("--restate", "For an audit", day="2025-06-11")
    assert len(bank.scores("2025-06-11")) == 15
