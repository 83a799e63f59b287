"""What pages, explanations and replays read. Scores are reached only by their key."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from lgd_models.warehouse.runs import Run, read
from lgd_models.warehouse.score_tables import scores_history
from lgd_models.warehouse.tables import data_issues, runs

_FINDING = [data_issues.c[name] for name in ("feed", "row", "key", "column", "value", "rule", "consequence")]
_BRIEF = sa.select(*(sa.null().label(each.name) if each.name == "manifest" else each for each in runs.c))
_KIND = [data_issues.c.consequence, data_issues.c.feed, data_issues.c.rule]


class NewestRun(NamedTuple):
    run_id: int
    status: str
    started_at: datetime


def latest_published(connection: sa.Connection, last: int, until: date = date.max) -> list[Run]:
    """The current runs of the latest dates, newest first, without their manifests."""
    current = _BRIEF.where(runs.c.status == "published")
    newest = current.where(runs.c.as_of_date <= until).order_by(runs.c.as_of_date.desc())
    return read(connection, newest.limit(last))


def newest_run(connection: sa.Connection, today: date, as_of: date | None = None) -> Run | None:
    """Of that date or else of the latest one, published or not. A mistyped year does not stay on top."""
    every = runs.select().where(runs.c.status != "abandoned")
    some = every if as_of is None else every.where(runs.c.as_of_date == as_of)
    order = ((runs.c.as_of_date <= today).desc(), runs.c.as_of_date.desc(), runs.c.run_id.desc())
    return next(iter(read(connection, some.order_by(*order).limit(1))), None)


def runs_of(connection: sa.Connection, as_of: date) -> list[Run]:
    """Oldest first, without their manifests."""
    return read(connection, _BRIEF.where(runs.c.as_of_date == as_of).order_by(runs.c.run_id))


def versions_by_date(connection: sa.Connection) -> dict[date, list[str]]:
    """The model versions that scored each published date, oldest first."""
    current = sa.select(runs.c.as_of_date, runs.c.model_versions).where(runs.c.status == "published")
    return {
        day: labels.split(", ") for day, labels in connection.execute(current.order_by(runs.c.as_of_date))
    }


def newest_of_each_date(connection: sa.Connection) -> dict[date, NewestRun]:
    newest = (
        sa.select(sa.func.max(runs.c.run_id)).where(runs.c.status != "abandoned").group_by(runs.c.as_of_date)
    )
    rows = sa.select(*runs.c["as_of_date", *NewestRun._fields]).where(runs.c.run_id.in_(newest))
    return {day: NewestRun(*rest) for day, *rest in connection.execute(rows)}


def recent_runs(connection: sa.Connection, last: int) -> list[Run]:
    """Newest first, without their manifests."""
    return read(connection, _BRIEF.order_by(runs.c.run_id.desc()).limit(last))


def runs_with_files(connection: sa.Connection, as_of: date | None = None) -> list[Run]:
    """Those not yet pruned, of one date or of all. By date, and without their manifests."""
    stored = _BRIEF.where(runs.c.folder.is_not(None)).order_by(runs.c.as_of_date, runs.c.run_id)
    return read(connection, stored if as_of is None else stored.where(runs.c.as_of_date == as_of))


def score(connection: sa.Connection, run: Run, exposure_id: str) -> dict[str, Any] | None:
    row = connection.execute(_scores_of(run).where(scores_history.c.exposure_id == exposure_id)).first()
    return None if row is None else row._asdict()


def identifiers_starting(connection: sa.Connection, run: Run, start: str, most: int) -> list[str]:
    identifier = scores_history.c.exposure_id
    following = _scores_of(run).with_only_columns(identifier).where(identifier >= start).order_by(identifier)
    return [found for found in connection.scalars(following.limit(most)) if found.startswith(start)]


def count_findings(connection: sa.Connection, run_id: int) -> list[dict[str, Any]]:
    """By consequence, feed and rule."""
    counts = sa.select(*_KIND, sa.func.count().label("count")).where(data_issues.c.run_id == run_id)
    return [row._asdict() for row in connection.execute(counts.group_by(*_KIND))]


def findings(
    connection: sa.Connection, run_id: int, *, skip: int, most: int, **equal: str | None
) -> list[dict[str, Any]]:
    """Those with these values, in the order of the source."""
    some = _findings_of(run_id).filter_by(**equal).offset(skip).limit(most)
    return [row._asdict() for row in connection.execute(some)]


def all_findings(connection: sa.Connection, run_id: int, columns: Sequence[str]) -> list[tuple[object, ...]]:
    """In the order of the source."""
    every = _findings_of(run_id).with_only_columns(*data_issues.c[*columns])
    return [tuple(row) for row in connection.execute(every)]


def findings_with_keys(connection: sa.Connection, run_id: int, keys: Sequence[str]) -> list[dict[str, Any]]:
    pieces = (keys[start : start + 1000] for start in range(0, len(keys), 1000))
    queries = (_findings_of(run_id).where(data_issues.c.key.in_(piece)) for piece in pieces)
    return [row._asdict() for query in queries for row in connection.execute(query)]


def rows_with_findings(connection: sa.Connection, run_id: int, feed: str) -> list[int]:
    own = (data_issues.c.run_id == run_id, data_issues.c.feed == feed, data_issues.c.row.is_not(None))
    return list(connection.scalars(sa.select(data_issues.c.row).where(*own)))


def findings_without_key(
    connection: sa.Connection, run_id: int, feed: str, rows: Sequence[int]
) -> list[dict[str, Any]]:
    own = (data_issues.c.key.is_(None), data_issues.c.feed == feed, data_issues.c.row.in_(rows))
    return [row._asdict() for row in connection.execute(_findings_of(run_id).where(*own))]


def _findings_of(run_id: int) -> sa.Select[Any]:
    issue = data_issues.c
    order = (issue.feed.nulls_first(), issue.row.nulls_first(), issue.rule, issue.column.nulls_first())
    return sa.select(*_FINDING, issue.message).where(issue.run_id == run_id).order_by(*order, issue.message)


def _scores_of(run: Run) -> sa.Select[Any]:
    view = scores_history.c
    return scores_history.select().where(view.run_id == run.run_id, view.as_of_date == run.as_of_date)
