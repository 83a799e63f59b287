"""The columns of the exposures feed that the capital engine asked for, as one JSON object for each row."""

import json
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.errors import Blocked
from lgd_models.feeds.columns.headers import missing_column
from lgd_models.quality.inspection import Inspection


def as_json(feed: Inspection, keep: Sequence[str]) -> pa.Array:
    """Each value is the feed's text, or null where the cell is empty."""
    members = []
    for name in dict.fromkeys(keep):
        if not feed.resolve(name):
            remedy = "lgd_capital is to hand it on. Add it, or correct keep under [warehouse] in lgd.toml."
            raise Blocked.by(missing_column(feed.feed, feed.archive.extract.source, name, feed.names, remedy))
        values = feed.values(name, "text")
        distinct = [*values.dictionary.to_pylist(), None]
        written = [json.dumps({name: _storable(value)}, ensure_ascii=False)[1:-1] for value in distinct]
        members.append(pa.array(written).take(values.indices.fill_null(len(distinct) - 1)))
    return pc.binary_join_element_wise("{", pc.binary_join_element_wise(*members, ", "), "}", "")


def _storable(value: str | None) -> str | None:
    """PostgreSQL's JSON cannot hold a NUL character."""
    return value and value.replace("\0", "\ufffd")
