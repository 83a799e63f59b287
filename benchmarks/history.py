"""Times a run, a read of one date and lgd explain, with no history and with a year of it."""

import argparse
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import sqlalchemy as sa
from bench import DAY, approved_home, empty_database, feeds_in, measure

from lgd_models.config.home import Home
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.runs.stored_run import StoredRun
from lgd_models.warehouse import runs, scores

ROUNDS = 3


def add_history(home, nights):
    """Copies of the first night under earlier dates, loaded by the product's own loader."""
    with Installation(Home.open(home)) as site:
        first = StoredRun.published(site, DAY)
        shards = [first.scores(shard) for shard in first.shards]
        copied = {
            name: value
            for name, value in vars(first.row).items()
            if name not in ("run_id", "status", "discarded")
        }
        for back in range(nights, 0, -1):
            day = DAY - timedelta(days=back)
            with site.warehouse.write() as connection:
                run_id = runs.start(connection, **copied | {"as_of_date": day})
            for number, shard in enumerate(shards):
                scores.load(site.warehouse, run_id, day, number, sum(map(len, shards[:number])), shard)
            scores.analyze(site.warehouse, day)
            with site.warehouse.write() as connection:
                runs.change(connection, run_id, ["running"], status="published")


def read(url, query):
    with sa.create_engine(url, poolclass=sa.NullPool).connect() as connection:
        started = time.monotonic()
        rows = connection.exec_driver_sql(f"select exposure_id, lgd_final from {query}").all()
        return time.monotonic() - started, rows[len(rows) // 2][0]


def timings(lgd, url, first_day):
    """The best of a few rounds."""
    rounds = []
    for day in (first_day + timedelta(days=later) for later in range(ROUNDS)):
        run = measure(*lgd, "run", "--as-of", day).seconds
        one_date, exposure = read(url, f"lgd_scores where as_of_date = '{day}'")
        explain = measure(*lgd, "explain", exposure, "--as-of", day).seconds
        rounds.append((run, one_date, read(url, "lgd_scores_latest")[0], explain))
    return [min(column) for column in zip(*rounds, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", metavar="URL", help="a user who may create databases")
    parser.add_argument("--size", type=int, default=50_000)
    parser.add_argument("--nights", type=int, default=365)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        feeds = feeds_in(Path(scratch), options.size)
        for server in dict.fromkeys([None, options.postgres]):
            with empty_database(server, scratch) as url, approved_home(feeds, url) as lgd:
                fresh = timings(lgd, url, DAY)
                add_history(lgd[-1], options.nights)
                aged = timings(lgd, url, DAY + timedelta(days=ROUNDS))
            print("PostgreSQL" if server else "SQLite")
            for name, then, now in zip(("run", "one date", "latest", "explain"), fresh, aged, strict=True):
                print(f"  {name:>8} {then:6.3f} s, then {now:6.3f} s: {now / then:.2f}x", flush=True)


if __name__ == "__main__":
    main()
