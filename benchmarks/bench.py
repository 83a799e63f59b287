"""What the benchmarks of the night share: a synthetic home, empty databases, and a measured process."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
import uuid
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import sqlalchemy as sa
from yardsticks import FEATURES, FEEDS

DAY = date(2026, 9, 30)
NEXT_DAY = DAY + timedelta(days=1)
LGD = [sys.executable, "-m", "lgd_models"]


@dataclass
class Measure:
    seconds: float
    cpu_seconds: float
    gib: float
    printed: str


def measure(*command):
    """A whole process, from start to exit."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        started = time.monotonic()
        process = subprocess.Popen([str(part) for part in command], stdout=out, stderr=err)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.monotonic() - started, status
        out.seek(0), err.seek(0)
        if status:
            sys.exit(err.read())
        unit = 2**30 if sys.platform == "darwin" else 2**20
        return Measure(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / unit, out.read())


def feeds_in(folder, size):
    """Written by a process of its own, since a child's peak memory starts at its parent's."""
    feeds = folder / f"feeds-{size}"
    if not (feeds / "tree.joblib").exists():
        measure(sys.executable, __file__, feeds, size)
    return feeds


@contextlib.contextmanager
def empty_database(server, folder):
    """A URL: on `server` if that is PostgreSQL's, else of a SQLite file."""
    name = f"lgd_benchmark_{uuid.uuid4().hex[:8]}"
    if server is None:
        with tempfile.TemporaryDirectory(dir=folder) as own:
            yield f"sqlite:///{own}/{name}.db"
        return
    with sa.create_engine(server, isolation_level="AUTOCOMMIT").connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
        try:
            yield sa.make_url(server).set(database=name).render_as_string(hide_password=False)
        finally:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


def use_feeds(home, feeds, url):
    listed = "".join(f"[feeds.{name}]\npath = '{feeds / name}.csv'\n" for name in FEEDS)
    settings = f"reporting_currency = 'EUR'\nsynthetic = true\n[warehouse]\nurl = '{url}'\n{listed}"
    Path(home, "lgd.toml").write_text(settings)


@contextlib.contextmanager
def after_first_night(feeds, server):
    """A home with DAY published and the next feeds in place: its command, warehouse and first night."""
    with empty_database(server, feeds.parent) as url, approved_home(feeds, url) as lgd:
        first = measure(*lgd, "run", "--as-of", DAY)
        first.printed = timings(url)
        use_feeds(lgd[-1], feeds / "next", url)
        yield lgd, url, first


def timings(url):
    """Those that the newest run has kept."""
    return ask(url, "select timings from lgd_runs order by run_id desc")


def ask(url, query):
    with sa.create_engine(url, poolclass=sa.NullPool).connect() as connection:
        return connection.exec_driver_sql(query).scalar()


@contextlib.contextmanager
def approved_home(feeds, url):
    """The start of an lgd command, for a new home with an approved tree."""
    with tempfile.TemporaryDirectory(dir=feeds.parent) as home:
        use_feeds(home, feeds, url)
        lgd = [*LGD, "--home", home]
        data = ("--data", feeds / "cases.csv", "--target", "lgd", "--features", ",".join(FEATURES))
        measure(
            *lgd, "model", "train", "--estimator", "regression_tree", "--name", "tree", "--by", "a", *data
        )
        measure(*lgd, "model", "approve", "tree@1", "--by", "b", "--from", "2020-01-01")
        yield lgd


def a_day_later(table):
    """Every balance has moved, and one exposure in a thousand has given way to a new one."""
    import pyarrow.compute as pc

    changed = {name: table[name] for name in table.column_names}
    if "exposure_id" in changed:
        changed["exposure_id"] = pc.replace_substring_regex(table["exposure_id"], "000$", "000N")
    if "ead" in changed:
        # By its identifier, so that a repeated row stays a repeat.
        digit = pc.utf8_slice_codeunits(table["exposure_id"], -1).cast("float64").fill_null(0)
        changed["ead"] = pc.round(pc.multiply(table["ead"], pc.subtract(1.0003, pc.divide(digit, 9000))), 2)
    return type(table).from_pydict(changed)


def write_feeds(folder, size):
    import joblib
    import numpy as np
    import pandas as pd
    import pyarrow.csv
    from sklearn.compose import make_column_transformer
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder
    from sklearn.tree import DecisionTreeRegressor

    from lgd_models.synthetic.one_night import book_pieces

    (folder / "next").mkdir(parents=True, exist_ok=True)
    for number, piece in enumerate(book_pieces(size, DAY)):
        options = pyarrow.csv.WriteOptions(include_header=not number, quoting_style="none")
        for name, table in piece.items():
            for own, rows in ((folder, table), (folder / "next", a_day_later(table))):
                with (own / f"{name}.csv").open("ab" if number else "wb") as file:
                    pyarrow.csv.write_csv(rows, file, options)

    random = np.random.default_rng(0)
    types = ["none", *piece["collateral"]["collateral_type"].drop_null().unique().to_pylist()]
    parties = piece["exposures"]["counterparty_type"].drop_null().unique().to_pylist()
    drawn = [random.gamma(1, 0.7, 5_000), random.choice(types, 5_000), random.choice(parties, 5_000)]
    cases = pd.DataFrame(dict(zip(FEATURES, drawn, strict=True)))
    effects = sum(pd.factorize(cases[name])[0] % 3 * 0.08 for name in FEATURES[1:])
    cases["lgd"] = (0.5 * np.exp(-cases["coverage_ratio"]) + effects + random.normal(0, 0.1, 5_000)).clip(
        0, 1
    )
    cases.to_csv(folder / "cases.csv", index=False)
    coded = make_column_transformer(
        (OneHotEncoder(handle_unknown="ignore"), FEATURES[1:]), remainder="passthrough"
    )
    tree = make_pipeline(coded, DecisionTreeRegressor(max_leaf_nodes=30, random_state=0))
    joblib.dump(tree.fit(cases[FEATURES], cases["lgd"]), folder / "tree.joblib")


if __name__ == "__main__":
    write_feeds(Path(sys.argv[1]), int(sys.argv[2]))
