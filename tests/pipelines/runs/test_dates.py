"""The calendar, and closing and taking back a date, through the commands."""

import json
from datetime import UTC, date, datetime, timedelta

import pytest
import sqlalchemy as sa

from lgd_models.pipelines import nightly
from lgd_models.pipelines.backtesting.due_quarters import due_quarters, run_quarter
from lgd_models.pipelines.runs.status import status
from tests.airflow.rig import Receiver
from tests.bank import DAY
from tests.published import NEXT, home_of

pytestmark = pytest.mark.slow

TARGET = {"days": "business", "holidays": "XECB"}


def decide(bank, command, day=DAY, by="cro", expect=0):
    reason = [] if command == "sign-off" else ["--reason", f"Cause to {command}"]
    return bank.lgd(command, "--as-of", day, "--by", by, *reason, expect=expect)


def states(bank, first, last):
    return {
        each["as_of"]: each["state"]
        for each in json.loads(bank.lgd("dates", "--from", first, "--to", last, "--json").out)
    }


def run_on(bank, *days):
    for day in days:
        bank.copy_day(day)
        bank.run(day=day)


def give_pds(bank):
    header, *rows = bank.file("exposures").read_text().splitlines()
    if "pd" not in header.split(","):
        bank.write("exposures", "\n".join([f"{header},pd", *(f"{row},0.01" for row in rows)]))


def capital(scores):
    return (scores["ead"] * scores["risk_weight"]).sum()


def test_a_final_date_holds_until_it_is_reopened_and_each_change_is_told(any_bank):
    bank = any_bank
    with Receiver() as receiver:
        bank.configure(governance={"approvers": ["cro"], "aliases": {"cro": ["cro@bank.example"]}})
        bank.configure(alerts={"webhook": receiver.url})
        give_pds(bank)
        bank.run()
        before = capital(bank.scores())
        assert "may not sign off" in decide(bank, "sign-off", by="clerk", expect=4).err
        decide(bank, "reopen", expect=4)
        decide(bank, "sign-off", by="CRO@bank.example")
        assert bank.sql("select run_id, state, revision, signed_off_by from lgd_dates") == [
            (1, "final", 1, "CRO@bank.example")
        ]
        assert "already published" in bank.run().out

        bank.replace("exposures", "1000000", "1100000")
        assert "lgd reopen" in bank.run("--restate", "x", expect=4).err
        decide(bank, "withdraw", expect=4)
        decide(bank, "sign-off", expect=4)
        event = "insert into lgd_date_events (as_of_date, run_id, event, actor, recorded_at)"
        for statement in (
            *(f"update lgd_runs set status = '{to}'" for to in ("restated", "withdrawn", "pruned")),
            "delete from lgd_date_events",
            "update lgd_date_events set event = 'reopened'",
            f"{event} select as_of_date, run_id, 'withdrawn', 'dba', started_at from lgd_runs",
        ):
            with pytest.raises(sa.exc.DBAPIError, match="on record|does not allow"):
                bank.sql(statement)

        decide(bank, "reopen", by="clerk", expect=4)
        decide(bank, "reopen")
        bank.run("--restate", "A late booking")
        after = capital(bank.scores())
        assert bank.sql("select state, revision, signed_off_by from lgd_dates") == [("published", 2, None)]
        decide(bank, "withdraw")
    assert [alert["kind"] for alert in receiver.alerts] == ["reopened", "restated", "withdrawn"]
    assert "A late booking" in receiver.alerts[1]["message"]
    assert after > before > 0
    assert f"{before:,.0f} to {after:,.0f}" in receiver.alerts[1]["message"]
    recorded = bank.sql("select event from lgd_date_events order by event_id")
    assert recorded == [("signed_off",), ("reopened",), ("restated",), ("withdrawn",)]


def test_a_sign_off_stops_a_restatement_that_is_already_under_way(published):
    home = home_of(published)
    published.replace("exposures", "1000000", "1100000")
    run_id = nightly.pull(home, date.fromisoformat(DAY), by="op", restate="Late").run_id
    shards = nightly.validate(home, run_id)
    for shard in shards:
        nightly.score(home, run_id, shard)
    nightly.audit(home, run_id)
    for shard in shards:
        nightly.load(home, run_id, shard)
    decide(published, "sign-off")
    with pytest.raises(Exception, match="is final"):
        nightly.publish(home, run_id)
    assert published.sql("select distinct run_id from lgd_scores") == [(1,)]


def test_a_far_date_is_blocked_and_once_accepted_can_be_withdrawn(any_bank):
    bank, far = any_bank, str(date(datetime.now(UTC).year + 36, 9, 29))
    bank.configure(quality={"max_change": 100.0})
    run_on(bank, "2026-09-28", "2026-09-29")
    bank.run()
    bank.copy_day(far)
    assert "days ahead" in bank.run(day=far, expect=3).err
    bank.run("--accept", "A projection", day=far)
    assert "A projection" in bank.issues(far).set_index("rule").loc["far_date", "message"]
    plan = json.loads(bank.lgd("prune", "--json").out)
    assert plan["before"] < "2026-09-28"

    with pytest.raises(sa.exc.DBAPIError, match="on record"):
        bank.sql("update lgd_runs set status = 'withdrawn' where status = 'published'")
    assert f"the date before, {DAY}" in decide(bank, "withdraw", far).out
    for view, count in (("lgd_scores", 0), ("lgd_scores_latest", 0), ("lgd_scores_history", 15)):
        assert bank.sql(f"select count(*) from {view} where as_of_date = '{far}'") == [(count,)]
    assert bank.sql("select distinct cast(as_of_date as text) from lgd_scores_latest") == [(DAY,)]
    assert states(bank, far, far) == {far: "withdrawn"}
    with pytest.raises(sa.exc.DBAPIError, match="on record"):
        bank.sql("delete from lgd_score_rows where run_id = 5")
    assert "Identical" in bank.lgd("replay", "--run", 5).out
    assert "is withdrawn" in decide(bank, "sign-off", far, expect=2).err


def test_seven_days_ahead_is_not_far(bank):
    today = home_of(bank).today()
    for ahead, exit_status in ((8, 3), (7, 0)):
        day = str(today + timedelta(days=ahead))
        bank.copy_day(day)
        bank.run("--json", day=day, expect=exit_status)


def test_a_withdrawn_date_is_no_baseline_and_can_be_run_again(published):
    published.configure(quality={"max_change": 0.25})
    published.copy_day("2026-10-02")
    right = published.file("exposures", NEXT).read_text()
    published.replace("exposures", "1000000", "900000000", NEXT)
    published.run("--accept", "Looks fine", day=NEXT)
    published.run(day="2026-10-02", expect=3)
    decide(published, "withdraw", NEXT)
    published.run(day="2026-10-02")
    published.file("exposures", NEXT).write_text(right)
    published.run(day=NEXT)
    assert published.sql(f"select state, revision from lgd_dates where as_of_date = '{NEXT}'") == [
        ("published", 2)
    ]


def test_an_alert_that_could_not_be_sent_is_sent_later_and_once(published):
    from lgd_models.orchestration.announcements import announce

    with Receiver() as receiver:
        published.configure(alerts={"webhook": receiver.url})
        receiver.statuses = [404]
        assert "did not reach everyone" in decide(published, "withdraw").err
        announce(home_of(published))
        announce(home_of(published))
    assert [alert["title"] for alert in receiver.alerts] == [f"LGDs for {DAY} are withdrawn"]


def test_gaps_deltas_and_the_quarter_follow_the_calendar(bank):
    """2024Q1 ended on Easter Sunday, and its last business day was Thursday 28 March."""
    bank.configure(schedule=TARGET, feeds={"guarantees": {"mode": "delta"}, "defaults": {"path": "d.csv"}})
    (bank.folder / "d.csv").write_text(
        "default_id,exposure_id,default_date,ead_at_default,resolution_date,loss\n"
        "D1,0001,2023-06-05,100,2024-02-01,40\n"
    )
    home = home_of(bank)
    run_on(bank, "2024-03-27")
    assert due_quarters(home) == []
    bank.copy_day("2024-04-02")
    assert "2024-03-28 is missing" in bank.run(day="2024-04-02", expect=3).err
    assert states(bank, "2024-03-27", "2024-04-03") == {
        "2024-03-27": "published",
        "2024-03-28": "missing",
        "2024-04-02": "blocked",
        "2024-04-03": "missing",
    }
    assert status(home, datetime(2024, 4, 3, 12, tzinfo=UTC)).missing == [date(2024, 3, 28), date(2024, 4, 2)]

    bank.configure(schedule={"gaps_from": date(2024, 4, 1)})
    assert status(home_of(bank), datetime(2024, 4, 3, 12, tzinfo=UTC)).missing == [date(2024, 4, 2)]

    run_on(bank, "2024-03-28")
    easter_monday = status(home, datetime(2024, 4, 1, 12, tzinfo=UTC))
    assert (easter_monday.due, easter_monday.published, easter_monday.missing) == (
        date(2024, 3, 28),
        True,
        [],
    )
    assert due_quarters(home) == ["2024Q1"]
    assert run_quarter(home, "2024Q1", by="op", only_if_due=True).as_of == date(2024, 3, 28)
    bank.run(day="2024-04-02")
    assert due_quarters(home) == []

    bank.replace("exposures", "1000000", "1000001", "2024-03-28")
    bank.run("--restate", "A late booking", day="2024-03-28")
    assert due_quarters(home) == ["2024Q1"]
    run_quarter(home, "2024Q1", by="op", only_if_due=True)
    assert "Restate it first" in decide(bank, "sign-off", "2024-04-02", expect=4).err
    bank.run("--restate", "It was stale", day="2024-04-02")
    assert due_quarters(home) == []


def test_pruning_keeps_final_dates_and_the_last_due_date_of_a_month(bank):
    bank.configure(schedule=TARGET)
    # 31 May 2025 was a Saturday, run by hand.
    run_on(bank, "2025-05-26", "2025-05-27", "2025-05-28", "2025-05-30", "2025-05-31")
    bank.run()
    decide(bank, "sign-off", "2025-05-27")
    bank.lgd("prune", "--yes")
    assert list(states(bank, "2025-05-26", "2025-05-31").values()) == [
        *("published", "final", "pruned", "missing", "published", "published")
    ]
    decide(bank, "reopen", "2025-05-27")
    bank.lgd("prune", "--yes")
    assert states(bank, "2025-05-27", "2025-05-27") == {"2025-05-27": "pruned"}
    bank.run("--restate", "For an audit", day="2025-05-27")
    assert bank.sql("select event from lgd_date_events order by event_id")[-1] == ("restated",)


def test_four_eyes_see_through_an_alias_and_an_approval_names_the_dates_it_reaches(published):
    published.run(day=NEXT)
    decide(published, "sign-off", NEXT)
    aliases = {"modeller": ["modeller@bank.example"]}
    published.configure(governance={"approvers": ["modeller", "validator"], "aliases": aliases})
    published.lgd(
        "model", "register", "model.json", "--name", "main", "--policy", "own.toml", "--by", "modeller"
    )

    def approve(by, expect=0):
        return published.lgd("model", "approve", "main@2", "--by", by, "--from", NEXT, expect=expect).err

    assert "is the author" in approve("Modeller@bank.example", 4)
    assert "may not decide" in approve("intern", 4)
    said = approve("validator")
    assert f"published dates: {NEXT}." in said
    assert f"would have to be reopened: {NEXT}." in said
