"""A delta's rows replace or close those of the previous book that have the same identifiers."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.feed_schema import Feed
from lgd_models.config.feeds import FeedSettings
from lgd_models.errors import Blocked
from lgd_models.feeds.columns import cells
from lgd_models.feeds.columns.headers import CHANGE
from lgd_models.feeds.source_archive import SourceArchive
from lgd_models.findings import Finding
from lgd_models.values import Mask, name_key

_ACTIONS = ("change", "changetype", "action", "operation", "op", "delta", "deltatype", "recordstatus")
_FLAGS = ("closed", "isclosed", "deleted", "isdeleted")
_STATUS = "status"

_CLOSES = {"closed", "close", "deleted", "delete", "del", "d", "removed", "remove", "repaid", "released"}
_STAYS = {"new", "n", "insert", "inserted", "i", "add", "added", "a", "create", "created", "upsert", "open"}
_STAYS |= {"changed", "change", "update", "updated", "u", "modify", "modified", "m", "unchanged", "active"}
_TRUE, _FALSE = {"true", "t", "yes", "y", "1", "x"}, {"false", "f", "no", "n", "0"}
_MAX_FINDINGS = 1000


def with_marker(settings: FeedSettings, headings: list[str]) -> FeedSettings:
    """The settings with `change` mapped to the column that marks closed rows, if it has a usual name."""
    if settings.mode != "delta" or CHANGE in (*settings.columns, *settings.constants, *settings.computed):
        return settings
    theirs = {name_key(heading): heading for heading in headings}
    chosen_by = set(map(name_key, settings.where))
    marker = next((key for key in (*_ACTIONS, *_FLAGS, _STATUS) if key in theirs.keys() - chosen_by), None)
    if marker is None:
        return settings
    return settings.model_copy(update={"columns": {**settings.columns, CHANGE: theirs[marker]}})


def book_columns(previous: SourceArchive, feed: Feed) -> list[str]:
    """The columns that a delta must have, since its rows would otherwise blank them."""
    origins = previous.extract.columns
    mapped = {origin.heading for name, origin in origins.items() if origin.heading != name}
    optional = () if feed.keeps_extras else feed.under_regime
    return [name for name, o in origins.items() if (o.kind or name not in mapped) and name not in optional]


def closed_rows(delta: SourceArchive, rows: Mask) -> Mask:
    """The rows marked as closed. A mark that means neither one thing nor the other blocks."""
    column = delta.column(CHANGE, "code")
    marks = column.values
    heading = name_key(delta.heading(CHANGE))
    closes, stays = (_CLOSES | _TRUE, _STAYS | _FALSE) if heading in _FLAGS else (_CLOSES, _STAYS)
    if heading == _STATUS:
        # A loan's status may well be D for default, and has many other ways of saying that it is open.
        closes = closes - {"d", "del"}
    closed = cells.mask(pc.is_in(marks, pa.array(sorted(closes))))
    strange = rows & cells.mask(marks.is_valid()) & ~closed
    strange &= ~cells.mask(pc.is_in(marks, pa.array(sorted(stays | {"performing", "defaulted", "default"}))))
    strange |= rows & column.unreadable & ~delta.broken()
    if strange.any():
        position = int(strange.argmax())
        mark = delta.found(CHANGE, [position])[0]
        said = (
            f'"{mark}" does not say whether the row is new, changed or closed.\n'
            f'Set values = {{ change = {{ "{mark}" = "closed" }} }}, or "changed", '
            f"under {delta.extract.section} in lgd.toml."
        )
        raise Blocked.by(delta.finding(CHANGE, position, "unknown_change", said))
    return closed & rows


def carried_rows(
    previous: SourceArchive, delta: SourceArchive, feed: Feed, keep: Mask, closed: Mask, sent: Mask
) -> tuple[Mask, list[Finding]]:
    """The rows of the previous book that the delta leaves alone, and the closings that close nothing."""
    new, new_items = _identities(delta, feed)
    both = closed & _among(new, new.filter(keep))
    if both.any():
        said = "the delta both closes this row and keeps it open. Send only its last state."
        raise Blocked.by(delta.finding(feed.key, int(both.argmax()), "conflicting_change", said))
    # A closed item with no exposure named is released from all of them.
    released = closed & cells.mask(pc.ends_with(new, "\x1f"))
    replaced, known = np.zeros(len(previous), bool), np.zeros(len(delta), bool)
    for at, some in previous.stretches():
        old, old_items = _identities(some, feed)
        replaced[at] = gone = _among(old, new.filter(sent)) | _among(old_items, new_items.filter(released))
        known |= _among(new, old.filter(gone)) | (released & _among(new_items, old_items.filter(gone)))
    idle = np.flatnonzero(closed & ~known)[:_MAX_FINDINGS]
    findings = [
        Finding(
            feed=delta.extract.feed,
            row=int(position) + 1,
            key=key and delta.extract.id_prefix + key,
            column=feed.key,
            value=key,
            rule="closes_nothing",
            consequence="ignored",
            message="The delta closes a row that the previous book does not have.",
        )
        for position, key in zip(idle, delta.found(feed.key, idle), strict=True)
    ]
    return ~replaced, findings


def _identities(archive: SourceArchive, feed: Feed) -> tuple[pa.Array, pa.Array]:
    """Each row's identifiers as one text, and the first of them alone."""
    ids = [_as_written(archive, name) for name in feed.identity]
    return (pc.binary_join_element_wise(*ids, "\x1f") if len(ids) > 1 else ids[0]), ids[0]


def _as_written(archive: SourceArchive, name: str) -> pa.Array:
    """A row with an empty or a mangled identifier stays in the book too, as it would in a snapshot."""
    column = archive.column(name, "id")
    mangled = pa.array(archive.found(name, np.flatnonzero(column.unreadable)), pa.string())
    return pc.replace_with_mask(cells.whole(column.values), pa.array(column.unreadable), mangled).fill_null(
        ""
    )


def _among(values: pa.Array, others: pa.Array) -> Mask:
    return cells.mask(pc.is_in(values, others))
