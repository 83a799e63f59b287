"""The state of each published date, the record of who changed it, and who has been told."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from datetime import UTC, date, datetime
from typing import Literal

import sqlalchemy as sa

from lgd_models.warehouse.runs import Run
from lgd_models.warehouse.score_tables import scores_history
from lgd_models.warehouse.tables import Json, Moment, columns_of, metadata, runs, views

Change = Literal["restated", "signed_off", "reopened", "withdrawn"]

date_events = sa.Table(
    "lgd_date_events",
    metadata,
    sa.Column("event_id", sa.Integer, primary_key=True),
    sa.Column("as_of_date", sa.Date),
    *columns_of(sa.Integer, "run_id other_run_id"),
    *columns_of(sa.Text, "event actor reason"),
    sa.Column("recorded_at", Moment),
    *columns_of(sa.Double, "lgd ead rwa expected_loss other_lgd other_ead other_rwa other_expected_loss"),
)

notices = sa.Table(
    "lgd_date_notices", metadata, sa.Column("event_id", sa.Integer), sa.Column("channel", sa.Text)
)

waits = sa.Table(
    "lgd_waits",
    metadata,
    sa.Column("as_of_date", sa.Date),
    sa.Column("waits_for", Json),
    sa.Column("looked_at", Moment),
)

dates = sa.Table(
    "lgd_dates",
    views,
    sa.Column("as_of_date", sa.Date),
    sa.Column("run_id", sa.Integer),
    sa.Column("state", sa.Text),
    sa.Column("revision", sa.Integer),
    sa.Column("signed_off_by", sa.Text),
    sa.Column("signed_off_at", Moment),
)


@dataclass(frozen=True)
class PublishedDate:
    """A row of lgd_dates."""

    as_of_date: date
    run_id: int
    state: str
    revision: int
    signed_off_by: str | None
    signed_off_at: datetime | None


@dataclass(frozen=True)
class CapitalFigures:
    """Of one run. `rwa` is the EAD times the indicative risk weight, over the exposures that have one."""

    lgd: float | None
    ead: float | None
    rwa: float | None
    expected_loss: float | None


@dataclass(frozen=True)
class DateEvent:
    """The other run is the one that a restatement replaced, or the nearest before a withdrawn date."""

    event_id: int
    as_of: date
    run_id: int
    event: Change
    actor: str
    reason: str | None
    recorded_at: datetime
    figures: CapitalFigures
    other_run_id: int | None
    other_as_of: date | None
    other_figures: CapitalFigures


def published(connection: sa.Connection) -> dict[date, PublishedDate]:
    """Every date that has been published, oldest first."""
    rows = connection.execute(dates.select().order_by(dates.c.as_of_date))
    return {row.as_of_date: PublishedDate(**row._asdict()) for row in rows}


def get(connection: sa.Connection, as_of: date) -> PublishedDate | None:
    row = connection.execute(dates.select().where(dates.c.as_of_date == as_of)).first()
    return None if row is None else PublishedDate(**row._asdict())


def figures(connection: sa.Connection, run: Run) -> CapitalFigures:
    """Reads all the scores of a run that is, or was, published."""
    row = scores_history.c
    sums = sa.select(sa.func.sum(row.ead * row.risk_weight), sa.func.sum(row.expected_loss))
    rwa, loss = connection.execute(
        sums.where(row.run_id == run.run_id, row.as_of_date == run.as_of_date)
    ).one()
    return CapitalFigures(run.weighted_lgd, run.ead, rwa, loss)


def record(
    connection: sa.Connection, run: Run, event: Change, by: str, reason: str | None, other: Run | None = None
) -> DateEvent:
    """`run` is the date's current one."""
    values = asdict(figures(connection, run))
    if other:
        values |= {f"other_{name}": value for name, value in asdict(figures(connection, other)).items()}
    statement = date_events.insert().values(
        as_of_date=run.as_of_date,
        run_id=run.run_id,
        event=event,
        actor=by.strip(),
        reason=reason,
        recorded_at=datetime.now(UTC),
        other_run_id=other and other.run_id,
        **values,
    )
    return event_by_id(
        connection, connection.execute(statement.returning(date_events.c.event_id)).scalar_one()
    )


def event_by_id(connection: sa.Connection, event_id: int) -> DateEvent:
    [found] = _events(connection, date_events.c.event_id == event_id)
    return found


def events_of(connection: sa.Connection, as_of: date) -> list[DateEvent]:
    return _events(connection, date_events.c.as_of_date == as_of)


def changed_since(connection: sa.Connection, moment: datetime) -> set[date]:
    """The dates whose scores have been restated or withdrawn since then."""
    event = date_events.c
    later = (event.event.in_(("restated", "withdrawn")), event.recorded_at > moment)
    return set(connection.scalars(sa.select(event.as_of_date).where(*later)))


def unannounced(connection: sa.Connection, channel: str) -> list[DateEvent]:
    told = sa.select(notices.c.event_id).where(notices.c.channel == channel)
    return _events(connection, date_events.c.event_id.not_in(told))


def mark_announced(connection: sa.Connection, event_id: int, channel: str) -> None:
    statement = (
        "INSERT INTO lgd_date_notices (event_id, channel) VALUES (:id, :channel) ON CONFLICT DO NOTHING"
    )
    connection.execute(sa.text(statement), {"id": event_id, "channel": channel})


def note_wait(connection: sa.Connection, as_of: date, waits_for: Sequence[str]) -> None:
    """With nothing to wait for, the note is taken away."""
    connection.execute(waits.delete().where(waits.c.as_of_date == as_of))
    if waits_for:
        note = {"as_of_date": as_of, "waits_for": list(waits_for), "looked_at": datetime.now(UTC)}
        connection.execute(waits.insert().values(note))


def waiting(connection: sa.Connection, since: datetime) -> dict[date, list[str]]:
    """The nights that have looked for their feeds since then, each with what it did not find."""
    recent = waits.select().where(waits.c.looked_at >= since).order_by(waits.c.as_of_date)
    return {row.as_of_date: row.waits_for for row in connection.execute(recent)}


def _events(connection: sa.Connection, condition: sa.ColumnElement[bool]) -> list[DateEvent]:
    """Oldest first."""
    joined = date_events.outerjoin(runs, runs.c.run_id == date_events.c.other_run_id)
    query = sa.select(date_events, runs.c.as_of_date.label("other_as_of")).select_from(joined)

    def figures_in(row: sa.RowMapping, side: str) -> CapitalFigures:
        return CapitalFigures(*(row[side + field.name] for field in fields(CapitalFigures)))

    same = ("event_id", "run_id", "event", "actor", "reason", "recorded_at", "other_run_id", "other_as_of")
    return [
        DateEvent(
            as_of=row["as_of_date"],
            figures=figures_in(row, ""),
            other_figures=figures_in(row, "other_"),
            **{name: row[name] for name in same},
        )
        for row in connection.execute(query.where(condition).order_by(date_events.c.event_id)).mappings()
    ]
