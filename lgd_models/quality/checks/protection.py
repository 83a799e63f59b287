"""What the checks of collateral and of guarantees share: when protection runs, and what is set aside."""

from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.feed_schema import FEEDS
from lgd_models.errors import Blocked
from lgd_models.feeds.columns.cells import mask, trimmed, whole
from lgd_models.feeds.columns.dates import DateRule, dates_by
from lgd_models.quality.checks.linked import Linking
from lgd_models.quality.checks.rows import Recognised
from lgd_models.quality.inspection import MEND, Inspection
from lgd_models.values import Floats, Ints, Mask

_COUNTS = "It counts as if it had none."


def maturity_dates(feed: Inspection, counts: Mask, exposure: Ints, linking: Linking) -> pa.Array:
    """Read under every policy. Only a regime makes a row unusable for a fault in its own columns."""
    if not feed.under_regime:
        return _read_leniently(feed, counts)
    # A row whose exposure is not known is held to the regime, if there is a version to have one.
    unregulated = counts & ~np.append(linking.roster.regulated, bool(linking.versions))[exposure]
    for name in FEEDS[feed.feed].under_regime:
        feed.excuse(name, unregulated, flag=name == "maturity_date" or not linking.versions)
    ends, starts = feed.values("maturity_date"), feed.values("start_date")
    said = "is after the maturity_date. Check both dates."
    feed.note(counts & mask(pc.greater(starts, ends)), "start_date", "starts_before_end", "flagged", said)
    said = "is after the as-of date. The protection counts all the same: check that it is in force."
    feed.note(counts & mask(pc.greater(starts, linking.as_of)), "start_date", "future_start", "flagged", said)
    return ends


def ended(feed: Inspection, ends: pa.Array, counts: Mask, as_of: date) -> Mask:
    """The rows that are treated as if the feed did not have them."""
    over = counts & mask(pc.less(ends, as_of))
    feed.pass_over(over)
    said = "is before the as-of date, so this protection has ended and counts nowhere. Renew or remove it."
    feed.note(over, "maturity_date", "protection_ended", "ignored", said)
    return over


def set_aside(
    feed: Inspection, over: Mask, unusable: Mask, exposure: Ints, type_column: str, value: Floats
) -> Recognised:
    """The rows that have ended or are unusable, the latter with their first fault."""
    causes, first = ["Not recognised: another link of this item is unusable."], np.zeros(len(feed), np.int32)
    for fault in reversed(feed.faults):
        first[fault.positions] = len(causes)
        causes.append(f"Not recognised: {fault.column or 'its row'} {fault.said}")
    columns = {
        "protection_id": feed.values(FEEDS[feed.feed].key),
        "type": feed.values(type_column),
        "value": value,
        "fault": pa.DictionaryArray.from_arrays(pa.array(first, mask=over), pa.array(causes)),
    }
    rows = Recognised.of(columns, (over | unusable) & (exposure >= 0), exposure)
    # Copied out now, so that the few rows do not keep their whole feed in memory.
    few = {name: pa.array(column.take(rows.rows), from_pandas=True) for name, column in columns.items()}
    plain = {name: column if name == "value" else column.cast(pa.string()) for name, column in few.items()}
    return Recognised(plain, np.arange(len(rows.rows)), rows.exposure)


def _read_leniently(feed: Inspection, counts: Mask) -> pa.Array:
    if not feed.resolve("maturity_date"):
        return pa.nulls(len(feed), pa.date32())
    try:
        ends, doubtful = feed.values("maturity_date"), np.zeros(len(feed), dtype=bool)
        doubtful[feed.unreadable("maturity_date")] = True
        said = f"is not a date. {_COUNTS} {MEND}"
    except Blocked as error:
        if error.findings[0].rule != "ambiguous_date":
            feed.flag_feed("maturity_date", "maturity_date_readable", f"{error} Until then it is not read.")
            return pa.nulls(len(feed), pa.date32())
        ends, doubtful = _with_one_reading(feed)
        said = f"is no date, or could be two. {_COUNTS} Set date_order under [feeds.{feed.feed}] in lgd.toml."
    sound = counts & ~feed.failing(None)
    feed.note(doubtful & sound, "maturity_date", "maturity_date_readable", "flagged", said)
    return ends


def _with_one_reading(feed: Inspection) -> tuple[pa.Array, Mask]:
    """The dates that are the same in every order of day and month that reads them, and the other cells."""
    text = trimmed(pa.array(feed.archive.found("maturity_date", np.arange(len(feed))), pa.string()))
    readings = [whole(dates_by(DateRule((order,)), text).values) for order in range(3)]
    earliest, latest = pc.min_element_wise(*readings), pc.max_element_wise(*readings)
    certain = mask(pc.equal(earliest, latest)) & ~feed.failing(None)
    return pc.if_else(certain, earliest, None), mask(text.is_valid()) & ~certain
