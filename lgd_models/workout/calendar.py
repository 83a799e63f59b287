"""Days and whole months on arrays of dates. An empty date gives an empty answer."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lgd_models.values import Floats

Dates = NDArray[np.datetime64]


def as_days(values: Any) -> Dates:
    return np.asarray(pd.to_datetime(values), dtype="datetime64[D]")


def days_between(start: Any, end: Any) -> Floats:
    return np.asarray((end - start) / np.timedelta64(1, "D"), dtype=np.float64)


def add_months(dates: Dates, months: Any) -> Dates:
    """The same day so many months on, or that month's last day if it is shorter."""
    month = dates.astype("datetime64[M]")
    later = month + np.asarray(months).astype("timedelta64[M]")
    last_day = (later + np.timedelta64(1, "M")).astype("datetime64[D]") - np.timedelta64(1, "D")
    return np.asarray(np.minimum(later + (dates - month), last_day), dtype="datetime64[D]")


def whole_months(start: Dates, end: Any) -> NDArray[np.int64]:
    """The months completed between two dates, neither of which is empty."""
    months = (end.astype("datetime64[M]") - start.astype("datetime64[M]")).astype(np.int64)
    return np.asarray(months - (add_months(start, months) > end), dtype=np.int64)


def whole_weeks(start: Dates, end: Dates) -> NDArray[np.int64]:
    """The weeks completed between two dates, neither of which is empty."""
    return np.asarray(days_between(start, end) // 7, dtype=np.int64)
