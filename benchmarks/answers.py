"""How long pages and commands take on a small book and on a large one: python benchmarks/answers.py

Each book is published for two dates. By the second, every balance and exchange rate has changed.
"""

import argparse
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

from bench import DAY, approved_home, empty_database, feeds_in, measure

NEXT = DAY + timedelta(days=1)


def move_on(feeds):
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv

    for feed, column in (("exposures", "ead"), ("fx_rates", "rate")):
        table = pyarrow.csv.read_csv(feeds / f"{feed}.csv")
        values = table[column].to_numpy()
        moved = pa.array(np.where(values == 1, 1, values * 0.99).round(4), from_pandas=True)
        table = table.set_column(table.column_names.index(column), column, moved)
        pyarrow.csv.write_csv(table, feeds / f"{feed}.csv")


def time_pages(folder):
    """The best of three, as in a server that has answered before."""
    from lgd_models.config.home import Home
    from lgd_models.pipelines.installation import Installation
    from lgd_models.pipelines.reporting import date_pages, pages, score_pages
    from lgd_models.warehouse.score_search import ScoreFilter

    home = Home.open(folder)
    with Installation(home) as site, site.warehouse.read() as connection:
        first = "SELECT exposure_id, obligor_id FROM lgd_scores_latest LIMIT 1"
        one, obligor = connection.exec_driver_sql(first).one()
    print(one)
    for page, arguments in (
        (date_pages.overview, ()),
        (pages.nightly_report, ()),
        (pages.findings, ()),
        (pages.exposure, (one,)),
        (score_pages.history, (one,)),
        (score_pages.scores, (None, ScoreFilter())),
        (score_pages.scores, (None, ScoreFilter(obligor=obligor))),
        (score_pages.scores, (None, ScoreFilter(order="ead"))),
    ):
        taken = []
        for _ in range(3):
            started = time.process_time()
            page(home, *arguments)
            taken.append(time.process_time() - started)
        given = [name for each in arguments[1:] for name, value in vars(each).items() if value]
        print(f"page {' by '.join([page.__name__, *given])}: {min(taken):.2f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10_000, 1_000_000])
    parser.add_argument("--postgres", metavar="URL", help="Default: SQLite.")
    options = parser.parse_args()
    for size in options.sizes:
        with tempfile.TemporaryDirectory() as folder, empty_database(options.postgres, folder) as url:
            feeds = feeds_in(Path(folder), size)
            with approved_home(feeds, url) as lgd:
                measure(*lgd, "run", "--as-of", DAY)
                measure(sys.executable, __file__, "move_on", feeds)
                print(f"\n{size:,} exposures, CPU time and peak memory")
                timed(lgd, "run")
                timed(lgd, "report")
                one, *lines = measure(sys.executable, __file__, "time_pages", lgd[-1]).printed.splitlines()
                print(*lines, sep="\n")
                for command in (["explain", one], ["replay"], ["impact", "--shock", "real_estate=-20%"]):
                    timed(lgd, *command)


def timed(lgd, *command):
    taken = measure(*lgd, *command, "--as-of", NEXT)
    print(f"lgd {command[0]}: {taken.cpu_seconds:.1f} s, {taken.gib:.2f} GiB", flush=True)


if __name__ == "__main__":
    # These run in processes of their own, since a child's peak memory starts at its parent's.
    step = {"move_on": move_on, "time_pages": time_pages}.get(sys.argv[1] if sys.argv[1:] else "")
    step(Path(sys.argv[2])) if step else main()
