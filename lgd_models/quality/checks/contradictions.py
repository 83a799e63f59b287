"""Exposures whose default status is in doubt. They are scored as default_date says, and flagged."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.feeds.columns.cells import mask
from lgd_models.quality.checks.rows import YES, among
from lgd_models.quality.inspection import Inspection
from lgd_models.scoring.regulation.regime import RETAIL
from lgd_models.values import Mask

YEARS_AHEAD, YEARS_BACK = 1, 10
NEVER = date(9999, 1, 1)
"""Source systems write a day of this year for "no default"."""
MARKERS = ("defaulted", "in_default", "is_defaulted", "default_flag")
"""Further columns that say the same as default_date."""
_REMEDY = "It is scored as performing. Give it a default_date if it is in default."


def flag_doubtful_defaults(feed: Inspection, rows: Mask, as_of: date) -> None:
    dates, day = feed.values("default_date"), pd.Timestamp(as_of)
    in_default = rows & ~feed.failing("default_date") & mask(pc.less_equal(dates, as_of))
    rows = rows & ~feed.failing()
    performing = rows & ~in_default

    def flag(doubtful: Mask, column: str, rule: str, said: str) -> None:
        feed.note(doubtful, column, rule, "flagged", said)

    ahead = mask(pc.greater(dates, (day + pd.DateOffset(years=YEARS_AHEAD)).date()))
    said = "is read as a date over a year ahead, so the exposure is scored as performing. Check the date."
    flag(rows & ahead & mask(pc.less(dates, NEVER)), "default_date", "default_date_plausible", said)
    long_ago = mask(pc.less(dates, (day - pd.DateOffset(years=YEARS_BACK)).date()))
    said = f"is read as a date over {YEARS_BACK} years ago, and the exposure as in default. Check the date."
    flag(rows & long_ago, "default_date", "default_date_plausible", said)

    said = f"is the PD of a default, but the exposure has none on the as-of date. {_REMEDY}"
    flag(performing & (feed.numbers("pd") == 1), "pd", "pd_agrees_with_default", said)
    for marker in filter(None, map(feed.resolve, MARKERS)):
        if not feed.archive.extract.columns[marker].repeated:
            said = f"marks a default, but the exposure has none on the as-of date. {_REMEDY}"
            flag(
                performing & among(feed.values(marker, "code"), YES),
                marker,
                "marker_agrees_with_default",
                said,
            )
    said = f"is in default on another exposure, and outside retail an obligor defaults on all. {_REMEDY}"
    flag(performing & _of_defaulted_obligor(feed, in_default), "obligor_id", "obligor_defaults_whole", said)


def _of_defaulted_obligor(feed: Inspection, in_default: Mask) -> Mask:
    """In retail, a default may be that of one facility."""
    if not (feed.resolve("obligor_id") and in_default.any()):
        return np.zeros(len(feed), dtype=bool)
    obligors, wholesale = feed.values("obligor_id"), ~among(feed.values("exposure_class"), RETAIL)
    defaulted = obligors.filter(pa.array(in_default & wholesale))
    return wholesale & mask(pc.is_in(obligors, value_set=defaulted, skip_nulls=True))
