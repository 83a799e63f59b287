import itertools
import signal

import pytest

from tests.bank import DAY, Bank, assert_as_expected
from tests.faults.processes import CONTEXT, finish, start
from tests.faults.proxy import dropping

pytestmark = pytest.mark.system

RUN = ("run", "--as-of", DAY)
RESTATE = (*RUN, "--restate", "late booking")
OLD, NEW = [(15, 8_445_000)], [(15, 8_545_000)]


def state(bank):
    return bank.sql(f"select count(*), sum(ead) from lgd_scores where as_of_date = '{DAY}'")


def about_to_restate(bank):
    bank.configure(staging={"shard_rows": 8})
    bank.run()
    bank.replace("exposures", "1000000", "1100000")


def assert_restated_once(bank):
    assert state(bank) == NEW
    assert bank.sql("select count(*) from lgd_scores_history") == [(30,)]
    assert bank.sql("select count(*) from lgd_score_rows") == [(30,)]
    assert bank.sql("select count(*) from lgd_runs where status = 'running'") == [(0,)]
    assert len(list(bank.folder.glob("archive/*/*"))) == 2


def test_killed_at_any_moment(any_bank):
    about_to_restate(any_bank)
    for moment in itertools.count():
        status, said = finish(start(any_bank, *RESTATE, die_at=moment))
        assert status == -signal.SIGKILL, said
        if state(any_bank) != OLD:
            break
    assert moment > 12
    assert state(any_bank) == NEW
    any_bank.lgd(*RESTATE)
    assert_restated_once(any_bank)


def test_a_full_disk(any_bank):
    about_to_restate(any_bank)
    failures = 0
    for limit in (100, 3_000, 6_000, 10_000, 40_000, 100_000, 200_000, 400_000, None):
        status, said = finish(start(any_bank, *RESTATE, max_file_bytes=limit))
        assert state(any_bank) == (NEW if status == 0 else OLD)
        if status == 0:
            break
        failures += 1
        assert (status, "Traceback" in said) == (1, False), said
    assert failures >= 3
    any_bank.lgd(*RESTATE)
    assert_restated_once(any_bank)


@pytest.mark.parametrize(
    ("statement", "commits", "status"),
    [
        (b"replaces_run_id=", False, 1),
        (b"replaces_run_id=", True, 0),
        (b"INSERT INTO lgd_loads", False, 1),
        (b"INSERT INTO lgd_loads", True, 1),
    ],
)
def test_postgresql_drops_the_connection_at_a_commit(tmp_path, new_postgres, statement, commits, status):
    bank = Bank(tmp_path / "home", new_postgres())
    bank.approve()
    about_to_restate(bank)
    with dropping(bank.url, statement, commits=commits) as url:
        bank.configure(warehouse={"url": url})
        ended, said = finish(start(bank, *RESTATE))
        assert (ended, "Traceback" in said) == (status, False), said
        assert state(bank) == (OLD if status else NEW)
        bank.lgd(*RESTATE)
    assert_restated_once(bank)


def test_runs_at_once_publish_each_date_once_and_a_reader_sees_only_whole_dates(any_bank):
    any_bank.append(
        "exposures", *(f"X{n},C,corporate,corporate,NL,x,senior,1,EUR,3,," for n in range(20_000))
    )
    any_bank.configure(staging={"shard_rows": 5_000})
    any_bank.copy_day("2026-10-01")
    days, barrier = [DAY, DAY, DAY, "2026-10-01"], CONTEXT.Barrier(4)
    processes = [start(any_bank, "run", "--as-of", day, barrier=barrier) for day in days]
    seen = set()
    while any(process.is_alive() for process in processes):
        seen.update(count for (count,) in any_bank.sql("select count(*) from lgd_scores group by as_of_date"))
    outcomes = [finish(process) for process in processes]

    assert [status for status, _ in outcomes] == [0] * 4, outcomes
    assert sum("Published" in said for _, said in outcomes) == 2
    assert seen == {20_015}
    assert any_bank.sql("select count(*) from lgd_score_rows") == [(40_030,)]
    assert len(list(any_bank.folder.glob("archive/*/*"))) == 2
    assert_as_expected(any_bank.scores())


def test_commands_at_once_create_the_warehouse_once(tmp_path, warehouse_url):
    bank, barrier = Bank(tmp_path / "home", warehouse_url), CONTEXT.Barrier(3)
    register = ("model", "register", "model.json", "--name", "m", "--policy", "policy.toml", "--by", "a")
    outcomes = [finish(process) for process in [start(bank, *register, barrier=barrier) for _ in range(3)]]
    assert [status for status, _ in outcomes] == [0] * 3, outcomes
    assert bank.sql("select version from lgd_models order by 1") == [(1,), (2,), (3,)]
