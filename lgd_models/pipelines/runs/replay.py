"""Scores a past date again from its archived feeds, and compares that with the warehouse. Writes nothing."""

import logging
from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from lgd_models import __version__
from lgd_models.pipelines.runs.stored_run import StoredRun
from lgd_models.scoring import waterfall
from lgd_models.values import Mask
from lgd_models.warehouse import lookups, tables

log = logging.getLogger(__name__)

EXAMPLES = 50
# Another processor or another release of NumPy may round the last digits differently.
TOLERANCE = 1e-12
_COLUMNS = tables.scores_history.c.keys()[2:]


@dataclass(frozen=True)
class Difference:
    """Where one side has no such row, the column is exposure_id and that side is empty."""

    exposure_id: str
    column: str
    published: Any
    replayed: Any


@dataclass
class Replay:
    as_of: date
    run_id: int
    model_versions: list[str]
    published_code_version: str
    code_version: str = __version__
    exposures: int = 0
    exposures_differing: int = 0
    by_column: Counter[str] = field(default_factory=Counter)
    differences: list[Difference] = field(default_factory=list)
    """The first ones."""


def replay(run: StoredRun) -> Replay:
    log.info("Checking the archive")
    for file in run.files:
        run.read(file)
    found = Replay(run.as_of, run.run_id, run.manifest.versions, run.row.code_version)
    log.info("Validating and scoring again")
    after = None
    for book in run.books_for(run.versions):
        scores = waterfall.score(book, run.versions).scores
        until = scores["exposure_id"].iloc[-1]
        _compare(found, _published(run, after, until), scores)
        after = until
    _compare(found, _published(run, after, None), pd.DataFrame(columns=_COLUMNS))
    return found


def agree(published: pd.Series, replayed: pd.Series) -> Mask:
    if replayed.dtype.kind == "f":
        one, other = published.to_numpy("float64", na_value=np.nan), replayed.to_numpy()
        return np.asarray(np.isclose(one, other, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True))
    same = published.astype("str").array == replayed.astype("str").array
    return np.asarray(same | (published.isna().to_numpy() & replayed.isna().to_numpy()))


def _published(run: StoredRun, after: str | None, until: str | None) -> pd.DataFrame:
    with run.site.warehouse.read() as connection:
        pieces = [
            pd.DataFrame.from_records(rows, columns=_COLUMNS)
            for rows in lookups.scores_between(connection, run.row, after, until)
        ]
    return pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame(columns=_COLUMNS)


def _compare(found: Replay, published: pd.DataFrame, replayed: pd.DataFrame) -> None:
    found.exposures += len(replayed)
    sides = published.set_index("exposure_id"), replayed.set_index("exposure_id")
    both, lone = (
        sides[0].index.intersection(sides[1].index),
        sides[0].index.symmetric_difference(sides[1].index),
    )
    examples = [
        Difference(name, "exposure_id", *(name if name in side.index else None for side in sides))
        for name in lone[:EXAMPLES]
    ]
    counts, differing = {"exposure_id": len(lone)}, np.zeros(len(both), dtype=bool)
    was, now = (side.loc[both] for side in sides)
    for column in was:
        differs = ~agree(was[column], now[column])
        counts[column], differing = int(differs.sum()), differing | differs
        for row in np.flatnonzero(differs)[:EXAMPLES]:
            values = (side[column].iloc[row] for side in (was, now))
            examples.append(Difference(both[row], column, *(None if pd.isna(v) else v for v in values)))
    found.by_column += Counter(counts)
    found.exposures_differing += len(lone) + int(differing.sum())
    found.differences = [*found.differences, *sorted(examples, key=lambda each: each.exposure_id)][:EXAMPLES]
