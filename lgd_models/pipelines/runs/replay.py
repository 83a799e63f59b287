"""Scores a past date again from its archived feeds, and compares that with the warehouse. Writes nothing."""

import logging
from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lgd_models import __version__
from lgd_models.errors import Blocked
from lgd_models.pipelines.runs import corrections
from lgd_models.pipelines.runs.corrections import ReplayEvidence
from lgd_models.pipelines.runs.stored_run import StoredRun, scores_file
from lgd_models.quality.partitions.steps import Validation
from lgd_models.scoring import waterfall
from lgd_models.scoring.columns import SCORE_COLUMNS
from lgd_models.values import Mask
from lgd_models.warehouse import exports, lookups

log = logging.getLogger(__name__)

EXAMPLES = 50
# Another processor or another release of NumPy may round the last digits differently.
TOLERANCE = 1e-12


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
    blocked: str | None = None
    """Why today's validation would not let the night through, if it would not."""
    corrections: dict[str, str] = field(default_factory=dict)
    """Those made since the run that bear on its differences: what each changed, by its name."""

    @property
    def identical(self) -> bool:
        return not (self.differences or self.blocked)


def replay(run: StoredRun) -> Replay:
    log.info("Checking the archive")
    for file in run.files:
        run.read(file)
    found = Replay(run.as_of, run.run_id, run.manifest.versions, run.row.code_version)
    log.info("Validating and scoring again")
    columns, after = published_columns(run), None
    try:
        for book in run.books_for(run.versions):
            scores = waterfall.score(book, run.versions).scores[columns]
            until = scores["exposure_id"].iloc[-1]
            _compare(found, _published(run, columns, after, until), scores)
            after = until
        _compare(found, _published(run, columns, after, None), pd.DataFrame(columns=columns))
    except Blocked as error:
        found.blocked = str(error)
    if not found.identical and (later := corrections.since(run.row.code_version)):
        seen = _evidence(run, found)
        found.corrections = {each.name: each.change for each in later if each.shows_in(seen)}
    return found


def published_columns(run: StoredRun, shard: int = 0) -> list[str]:
    """The columns that scores had when the run was made. One that was added since has nothing to compare."""
    stored = pq.read_schema(pa.BufferReader(run.read(scores_file(shard)))).names
    return [name for name in SCORE_COLUMNS if name in stored]


def agree(published: pd.Series, replayed: pd.Series) -> Mask:
    if replayed.dtype.kind == "f":
        one, other = published.to_numpy("float64", na_value=np.nan), replayed.to_numpy()
        return np.asarray(np.isclose(one, other, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True))
    same = published.astype("str").array == replayed.astype("str").array
    return np.asarray(same | (published.isna().to_numpy() & replayed.isna().to_numpy()))


def _published(run: StoredRun, columns: list[str], after: str | None, until: str | None) -> pd.DataFrame:
    with run.site.warehouse.read() as connection:
        return exports.scores_between(connection, run.row, columns, after, until)


def _evidence(run: StoredRun, found: Replay) -> ReplayEvidence:
    """Validates the archive once more, this time for its findings."""
    counts, flagged = Counter[str](), set[str]()
    with run.archives() as archives, Validation.here(archives, run.suites, run.terms(run.versions)) as steps:
        concluded = steps.check_all(lambda *_: {})
        for now in (piece for feed in archives for piece in concluded.findings(feed)):
            flagged.update(now.filter(pc.equal(now["consequence"], "flagged"))["rule"].unique().to_pylist())
            counts.update({each["values"]: each["counts"] for each in now["rule"].value_counts().to_pylist()})
    rates = run.validated.rates if concluded.blocked else concluded.plan.rates
    counts.update({finding.rule for finding in concluded.blocked.findings} if concluded.blocked else ())
    with run.site.warehouse.read() as connection:
        then = lookups.count_findings(connection, run.run_id)
    own = {rule.name for feed in run.extracts for rule in run.suites[feed] if rule.added}
    earlier = {name: sum(kind["count"] for kind in then if kind["rule"] == name) for name in own}
    return ReplayEvidence(
        columns=set(found.by_column),
        rules=set(counts),
        own_rules_differ=any(counts[name] != earlier[name] for name in own),
        excused=any(kind["consequence"] == "fallback" and kind["rule"] in flagged for kind in then),
        scoped={name for version in run.versions for name in version.policy.scope},
        rates_differ=rates != run.validated.rates,
    )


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
    for column in was.columns:
        differs = ~agree(was[column], now[column])
        counts[column], differing = int(differs.sum()), differing | differs
        for row in np.flatnonzero(differs)[:EXAMPLES]:
            values = (side[column].iloc[row] for side in (was, now))
            examples.append(Difference(both[row], column, *(None if pd.isna(v) else v for v in values)))
    found.by_column += Counter(counts)
    found.exposures_differing += len(lone) + int(differing.sum())
    found.differences = [*found.differences, *sorted(examples, key=lambda each: each.exposure_id)][:EXAMPLES]
