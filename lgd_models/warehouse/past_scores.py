"""Reads what was published: single exposures by their key, and whole books as counts."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import sqlalchemy as sa

from lgd_models.warehouse.score_tables import scores
from lgd_models.warehouse.tables import kept_scores, overrides, runs

KEYS_AT_ONCE = 5_000
_TEXTS = ("exposure_id", "method", "model_version", "exposure_class", "collateral_type")
_NUMBERS = ("lgd_model", "lgd_bucketed", "lgd_best_estimate", "addon_downturn", "addon_moc", "elbe")
_TYPES = {
    **dict.fromkeys(_TEXTS, "str"),
    **dict.fromkeys((*_NUMBERS, "override"), "float64"),
    "as_of_date": "datetime64[s]",
}


def first_scores(connection: sa.Connection, wanted: pd.DataFrame, *, defaulted: bool) -> pd.DataFrame:
    """For each row of `wanted`, the earliest score of its exposure_id from its `start` to before its `end`.

    A fallback serves only where there is nothing else. The result has the index of the rows with a score.
    """
    found, pending = [pd.DataFrame(columns=list(_TYPES)).astype(_TYPES)], wanted
    published = sa.select(runs.c.run_id, runs.c.as_of_date, runs.c.status).order_by(runs.c.as_of_date)
    for run in connection.execute(published.where(runs.c.status.in_(("published", "pruned")))).all():
        day = np.datetime64(run.as_of_date)
        due = pending.loc[(pending["start"] <= day) & (day < pending["end"]), ["exposure_id"]]
        for rows in _scores_of(connection, run, due["exposure_id"].unique().tolist(), defaulted):
            found.append(due.join(rows.set_index("exposure_id"), on="exposure_id", how="inner"))
            pending = pending.drop(index=found[-1].index[found[-1]["method"] != "fallback"])
    ranked = pd.concat(found).sort_values("method", key=lambda method: method == "fallback", kind="stable")
    return ranked[~ranked.index.duplicated()].sort_index()


def keep(connection: sa.Connection, run_id: int, as_of: date, keys: list[str]) -> None:
    """Sets these exposures' scores aside, where `first_scores` still finds them once the run is pruned."""
    names = kept_scores.c.keys()
    own = sa.select(*(scores.c[name] for name in names)).where(
        scores.c.run_id == run_id, scores.c.as_of_date == as_of
    )
    for start in range(0, len(keys), KEYS_AT_ONCE):
        chosen = own.where(scores.c.exposure_id.in_(keys[start : start + KEYS_AT_ONCE]))
        connection.execute(kept_scores.insert().from_select(names, chosen))


def _scores_of(
    connection: sa.Connection, run: Any, keys: list[str], defaulted: bool
) -> Iterator[pd.DataFrame]:
    row = (kept_scores if run.status == "pruned" else scores).c
    of_the_row = (overrides.c.run_id == run.run_id) & (overrides.c.exposure_id == row.exposure_id)
    override = sa.case(
        (row.method == "override", sa.select(overrides.c.lgd).where(of_the_row).scalar_subquery())
    )
    query = sa.select(*(row[name] for name in (*_TEXTS, *_NUMBERS)), override, row.as_of_date).where(
        row.run_id == run.run_id, row.as_of_date == run.as_of_date, row.defaulted == defaulted
    )
    for start in range(0, len(keys), KEYS_AT_ONCE):
        chosen = row.exposure_id.in_(keys[start : start + KEYS_AT_ONCE])
        if rows := connection.execute(query.where(chosen)).all():
            yield pd.DataFrame(rows, columns=list(_TYPES)).astype(_TYPES)


def book_counts(connection: sa.Connection, as_of: date, edges: Sequence[float]) -> pd.DataFrame:
    """The `count` of a date's exposures by version, class, collateral type, method, bucket and `floored`.

    `bucket` is the number of `edges` at or under lgd_bucketed.
    """
    row = scores.c
    bucket = sa.case(
        (row.lgd_bucketed.is_(None), -1),
        *((row.lgd_bucketed < edge - 5e-11, position) for position, edge in enumerate(edges)),
        else_=len(edges),
    )
    of_the_row = (overrides.c.run_id == row.run_id) & (overrides.c.exposure_id == row.exposure_id)
    before_floor = sa.case(
        (row.method == "override", sa.select(overrides.c.lgd).where(of_the_row).scalar_subquery()),
        else_=row.lgd_best_estimate + row.addon_downturn + row.addon_moc,
    )
    binds = (row.lgd_floor > before_floor + 1e-10) & (row.lgd_floor >= row.lgd_final)
    columns: list[Any] = [
        *(row[name] for name in _TEXTS[1:]),
        bucket.label("bucket"),
        sa.case((binds, 1), else_=0).label("floored"),
    ]
    book = sa.select(*columns).where(row.as_of_date == as_of).subquery()
    counted = connection.execute(sa.select(*book.c, sa.func.count()).group_by(*book.c)).all()
    types = dict.fromkeys(_TEXTS[1:], "str") | dict.fromkeys(("bucket", "floored", "count"), "int64")
    return pd.DataFrame(counted, columns=list(types)).astype(types)
