"""Applies a rule to a table's columns, giving Great Expectations no more values than it needs to decide."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.documents import unknown
from lgd_models.feeds.schema import UPPER_CASE, ColumnType
from lgd_models.quality.gx.engine import Answer, CannotRun, evaluate
from lgd_models.quality.gx.suites import Rule
from lgd_models.values import Ints, category_key

_VALUES = "expect_column_values_to_"
ON_EMPTINESS = {f"{_VALUES}be_null", f"{_VALUES}not_be_null"}
ON_TEXT = {
    *(f"{_VALUES}{negation}match_regex{many}" for negation in ("", "not_") for many in ("", "_list")),
    f"{_VALUES}match_strftime_format",
    "expect_column_value_lengths_to_be_between",
    "expect_column_value_lengths_to_equal",
}
BETWEEN = f"{_VALUES}be_between"
ON_EACH_VALUE = {*ON_EMPTINESS, *ON_TEXT, BETWEEN, f"{_VALUES}be_in_set", f"{_VALUES}not_be_in_set"}
ON_SIZE = {BETWEEN, *(f"expect_column_{of}_to_be_between" for of in ("min", "max", "mean", "median", "sum"))}
SAMPLE = 1_000
CHUNK = 500_000
_COLUMN_ARGUMENTS = ("column", "column_A", "column_B", "column_list")


class Columns(Protocol):
    """What a rule needs of a feed, or of the scores."""

    @property
    def names(self) -> Sequence[str]: ...

    def resolve(self, name: str) -> str | None: ...

    def declared_kind(self, name: str) -> ColumnType | None: ...

    def guess_kind(self, name: str) -> ColumnType: ...

    def values(self, name: str, kind: ColumnType) -> pa.Array: ...


@dataclass(frozen=True)
class RuleVerdict:
    answer: Answer
    columns: dict[str, ColumnType]
    """The columns that the rule is about, as it read them."""


def apply(rule: Rule, table: Columns) -> RuleVerdict | None:
    """None where one of the package's rules is about an optional column that the table does not have."""
    named = _named_columns(rule)
    absent = [name for name in named if table.resolve(name) is None]
    if absent and not rule.added:
        return None
    if absent:
        raise CannotRun(unknown("column", absent[0], table.names).rstrip("."))
    ours = {name: str(table.resolve(name)) for name in named}
    kinds = {name: _kind(rule, table, ours[name]) for name in named}
    about = {ours[name]: kind for name, kind in kinds.items()}
    kwargs = dict(rule.kwargs)
    if list(kinds.values()) == ["code"] and isinstance(kwargs.get("value_set"), list):
        values = table.values(*next(iter(about.items())))
        kwargs["value_set"] = _as_spelled(
            kwargs["value_set"], values, only_present=rule.type in ON_EACH_VALUE
        )
    if list(kinds.values()) == ["date"] and rule.type == BETWEEN:
        # Given a day alone, Great Expectations makes a date of it, which pandas will not compare.
        ends = [end for end in ("min_value", "max_value") if len(str(kwargs.get(end))) == len("2026-09-30")]
        kwargs |= {end: f"{kwargs[end]}T00:00:00" for end in ends}

    def judge(frame: dict[str, pa.Array]) -> Answer:
        return evaluate(
            rule.type, kwargs, pd.DataFrame({name: _series(data) for name, data in frame.items()})
        )

    plain = kwargs.get("mostly", 1) == 1 and not kwargs.get("row_condition")
    if rule.type in ON_EACH_VALUE and plain and len(named) == 1:
        [name] = named
        values = table.values(ours[name], kinds[name])
        failing = _failing_rows(rule.type, values, lambda some: judge({name: some}))
        return RuleVerdict(Answer(not len(failing), failing), about)
    condition = json.dumps(kwargs.get("row_condition", ""), ensure_ascii=False)
    others = [name for name in table.names if name in condition or not named]
    frame = {name: table.values(name, table.declared_kind(name) or table.guess_kind(name)) for name in others}
    return RuleVerdict(judge(frame | {name: table.values(ours[name], kinds[name]) for name in named}), about)


def _named_columns(rule: Rule) -> list[str]:
    given = [rule.kwargs[argument] for argument in _COLUMN_ARGUMENTS if argument in rule.kwargs]
    return [str(name) for names in given for name in (names if isinstance(names, list) else [names])]


def _kind(rule: Rule, table: Columns, name: str) -> ColumnType:
    declared = table.declared_kind(name)
    if declared in ("number", "date", "id"):
        return declared
    listed = rule.kwargs.get("value_set")
    limits = (
        listed if isinstance(listed, list) else [rule.kwargs.get(end) for end in ("min_value", "max_value")]
    )
    types = {type(limit) for limit in limits if limit is not None}
    if (rule.type in ON_SIZE or listed) and types and types <= {int, float} and not (declared and listed):
        return "number"
    # A currency or a country is judged in capitals, however the feed spells it.
    if rule.type in ON_TEXT | ON_EMPTINESS and not (declared and name in UPPER_CASE):
        return "text"
    return declared or ("code" if listed else table.guess_kind(name))


def _as_spelled(listed: list[Any], values: pa.Array, *, only_present: bool) -> list[str]:
    """Coded values match in any case or spacing, in a suite as everywhere else.

    A long list slows Great Expectations tenfold, and a rule on each value needs only those that occur.
    """
    spellings = {category_key(value): value for value in pc.unique(values).to_pylist() if value is not None}
    keys = [category_key(value) for value in listed]
    return [spellings.get(key, key) for key in keys if key in spellings or not only_present] or keys[:1]


def _failing_rows(kind: str, values: pa.Array, judge: Callable[[pa.Array], Answer]) -> Ints:
    def failing(some: pa.Array) -> pa.Array:
        return some.take(judge(some).unexpected)

    if not len(values):
        return np.array([], dtype=np.intp)
    if kind in ON_EMPTINESS:
        empty = values.is_null().to_numpy(zero_copy_only=False)
        samples = np.unique([empty.argmin(), empty.argmax()])
        bad = failing(values.take(samples)).is_null().to_pylist()
        return np.flatnonzero(np.isin(empty, bad))
    ordered = pa.types.is_floating(values.type) or pa.types.is_date(values.type)
    wrong = _failing_extremes(values, failing) if kind == BETWEEN and ordered else None
    if wrong is None:
        distinct = _decoded(pc.unique(values))
        wrong = pa.concat_arrays(
            [failing(distinct[start:][:CHUNK]) for start in range(0, len(distinct), CHUNK)]
        )
    if not len(wrong):
        return np.array([], dtype=np.intp)
    return np.flatnonzero(pc.is_in(values, value_set=wrong).to_numpy(zero_copy_only=False))


def _failing_extremes(values: pa.Array, failing: Callable[[pa.Array], pa.Array]) -> pa.Array | None:
    """A range has no gaps, so whatever lies between two values that pass needs no test of its own.

    None where too many fail for the lowest and the highest values to settle it.
    """
    known = values.drop_null().to_numpy(zero_copy_only=False)
    if len(known) <= SAMPLE:
        return None
    # The sample only says where to draw the two lines. Every value on or beyond them is tested.
    sample = np.sort(known[:: len(known) // SAMPLE])
    lines = sample[[len(sample) // 100, -1 - len(sample) // 100]]
    beyond = known[(known < lines[0]) | (known > lines[1])]
    innermost = pa.array(lines, values.type)
    wrong = failing(pc.unique(pa.array(np.concatenate([lines, beyond]), values.type)))
    return None if pc.any(pc.is_in(innermost, value_set=wrong)).as_py() else wrong


def _decoded(values: pa.Array) -> pa.Array:
    return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values


def _series(values: pa.Array) -> pd.Series:
    if pa.types.is_date(values.type):
        # Great Expectations compares dates only in nanoseconds, which do not reach the year 9999.
        days = values.to_numpy(zero_copy_only=False).astype("datetime64[D]")
        within = np.clip(days, np.datetime64("1678-01-01"), np.datetime64("2262-01-01"))
        return pd.Series(within.astype("datetime64[ns]"))
    series: pd.Series = _decoded(values).to_pandas()
    return series if series.dtype.kind in "fiub" else series.astype(object)
