"""How values compare, in feeds, policies and models alike."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

# Exactly three zeros may be thousands.
_WHOLE_NUMBER = re.compile(r"(-?\d+)[.,](0{1,2}|0{4,})")
# A hyphen counts as a space only between letters, so that the ratings A and A- stay apart.
_GAP = re.compile(r"[\s_]+|(?<=[^\W\d])-(?=[^\W\d])")


def rounded(values: ArrayLike) -> Floats:
    """Values as they are compared with a threshold or a bound: float64, to 10 decimals."""
    exact = np.asarray(values, dtype=np.float64)
    # From 1e6 up a float64 has no tenth decimal, and scaling to round it would only add error.
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(np.abs(exact) < 1e6, np.round(exact, 10), exact)


def category_text(value: object) -> str:
    """A category as text: 6, 6.0 and "6.0" are all "6", and True is "true"."""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = str(value).strip()
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole.group(1) if whole else text


def category_key(value: object) -> str:
    """What two spellings of one category share: "Private Individual" is "private_individual"."""
    return _GAP.sub("_", category_text(value).casefold())


def category_codes(values: pd.Series) -> tuple[Ints, list[str]]:
    """Each value's position in a list of distinct keys, or -1 where it is empty."""
    codes, distinct = pd.factorize(values)
    keys = [category_key(value) or None for value in distinct]
    merged, known = pd.factorize(np.array(keys, dtype=object))
    return np.append(merged, -1)[codes], list(known)


def column_named(frame: pd.DataFrame, name: str) -> pd.Series | None:
    """The frame's column of that name, in whatever case or spacing."""
    spelled = name if name in frame else {name_key(own): own for own in frame.columns}.get(name_key(name))
    return None if spelled is None else frame[spelled]


def name_key(name: str) -> str:
    """What two spellings of one column name share: "Exposure ID" is "exposure_id"."""
    return re.sub(r"[\s_\-.]+", "", name.casefold())
