"""Finds a run's scores by what they hold. Only an identifier has an index: other filters read the run."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import sqlalchemy as sa

from lgd_models.warehouse.runs import Run
from lgd_models.warehouse.score_tables import score_profiles, scores_history

CHOICES = ("exposure_class", "method", "collateral_type", "model_version")
ORDERS = {"ead": scores_history.c.ead, "lgd": scores_history.c.lgd_final}
PIECE = 20_000
# An LGD that is shown as 45% may be stored a hair under or over.
_HAIR = 1e-9


@dataclass(frozen=True)
class ScoreFilter:
    obligor: str | None = None
    exposure: str | None = None
    """How the identifier begins."""
    exposure_class: str | None = None
    method: str | None = None
    collateral_type: str | None = None
    model_version: str | None = None
    status: Literal["performing", "defaulted"] | None = None
    lgd_from: float | None = None
    """In per cent, as is `lgd_to`."""
    lgd_to: float | None = None
    order: Literal["ead", "lgd"] | None = None


def choices(connection: sa.Connection, run: Run) -> dict[str, list[str]]:
    """The values that the run's scores have."""
    own = sa.select(*(score_profiles.c[name] for name in CHOICES)).where(
        score_profiles.c.run_id == run.run_id
    )
    rows = connection.execute(own.distinct()).mappings().all()
    return {name: sorted({row[name] for row in rows} - {None}) for name in CHOICES}


def page(
    connection: sa.Connection, run: Run, wanted: ScoreFilter, skip: int, most: int
) -> list[dict[str, Any]]:
    return [row._asdict() for row in connection.execute(_matching(run, wanted).offset(skip).limit(most))]


def pieces(connection: sa.Connection, run: Run, wanted: ScoreFilter) -> Iterator[list[tuple[object, ...]]]:
    """All that match, in the columns of lgd_scores."""
    rows = connection.execute(_matching(run, wanted), execution_options={"stream_results": True})
    for piece in rows.partitions(PIECE):
        yield [tuple(row) for row in piece]


def _matching(run: Run, wanted: ScoreFilter) -> sa.Select[*tuple[Any, ...]]:
    row = scores_history.c
    conditions = [row[name] == value for name in CHOICES if (value := getattr(wanted, name)) is not None]
    if wanted.obligor is not None:
        conditions.append(row.obligor_id.in_({wanted.obligor, wanted.obligor.strip()}))
    if wanted.exposure is not None:
        start = wanted.exposure.strip()
        conditions.append(row.exposure_id.between(start, start + "\U0010ffff"))
    if wanted.status is not None:
        conditions.append(row.defaulted == (wanted.status == "defaulted"))
    if wanted.lgd_from is not None:
        conditions.append(row.lgd_final >= wanted.lgd_from / 100 - _HAIR)
    if wanted.lgd_to is not None:
        conditions.append(row.lgd_final <= wanted.lgd_to / 100 + _HAIR)
    first = [ORDERS[wanted.order].desc().nulls_last()] if wanted.order else []
    own = scores_history.select().where(row.run_id == run.run_id, row.as_of_date == run.as_of_date)
    return own.where(*conditions).order_by(*first, row.exposure_id)
