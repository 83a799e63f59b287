"""Applies a rule to a table's columns, giving Great Expectations no more values than it needs to decide."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.feed_schema import UPPER_CASE, ColumnType
from lgd_models.quality.gx.conditions import rows_meeting
from lgd_models.quality.gx.engine import Answer, evaluate
from lgd_models.quality.gx.forms import (
    Columns,
    as_found,
    as_moment,
    as_series,
    as_spelled,
    decoded,
    in_one_case,
    kind_for,
    our_name,
    shared_kinds,
)
from lgd_models.quality.gx.suites import Rule
from lgd_models.values import Ints

_VALUES = "expect_column_values_to_"
ON_EMPTINESS = {f"{_VALUES}be_null", f"{_VALUES}not_be_null"}
ON_TEXT = {
    *(f"{_VALUES}{negation}match_regex{many}" for negation in ("", "not_") for many in ("", "_list")),
    *(f"{_VALUES}{end}" for end in ("match_strftime_format", "be_dateutil_parseable")),
    *(f"{_VALUES}{end}" for end in ("be_json_parseable", "match_json_schema")),
    "expect_column_value_lengths_to_be_between",
    "expect_column_value_lengths_to_equal",
}
BETWEEN = f"{_VALUES}be_between"
ON_EACH_VALUE = {*ON_EMPTINESS, *ON_TEXT, BETWEEN, f"{_VALUES}be_in_set", f"{_VALUES}not_be_in_set"}
ON_LIMITS = {BETWEEN, "expect_column_min_to_be_between", "expect_column_max_to_be_between"}
ON_ORDER = {
    f"{_VALUES}be_increasing",
    f"{_VALUES}be_decreasing",
    "expect_column_pair_values_a_to_be_greater_than_b",
}
ON_ARITHMETIC = {
    *(f"expect_column_{of}_to_be_between" for of in ("mean", "median", "sum", "stdev", "quantile_values")),
    *("expect_column_value_z_scores_to_be_less_than", f"{_VALUES}not_be_outliers"),
    "expect_multicolumn_sum_to_equal",
}
ON_EQUALITY = {
    *("expect_column_pair_values_to_be_equal", "expect_multicolumn_values_to_be_equal"),
    "expect_select_column_values_to_be_unique_within_record",
}
ON_TYPE = {f"{_VALUES}be_of_type", f"{_VALUES}be_in_type_list", "expect_column_type_to_be"}
EXISTS = "expect_column_to_exist"
FEW = 100
CHUNK = 500_000
_COLUMN_ARGUMENTS = ("column", "column_A", "column_B", "column_list")


@dataclass(frozen=True)
class RuleVerdict:
    answer: Answer
    columns: dict[str, ColumnType]
    """The columns that the rule is about, as it read them."""
    rows: Ints | None = None
    """Those that meet its condition, where it has one."""


def apply(rule: Rule, table: Columns) -> RuleVerdict | None:
    """None where one of the package's rules is about an optional column that the table does not have."""
    named = _named_columns(rule)
    if not rule.added and not all(map(table.resolve, named)):
        return None
    rows = rows_meeting(rule, table)
    kwargs = {
        name: value
        for name, value in rule.kwargs.items()
        if name not in ("row_condition", "condition_parser")
    }
    if not named or rule.type == EXISTS:
        return RuleVerdict(_of_the_shape(rule.type, kwargs, table, rows), {})
    ours = [our_name(table, name) for name in named]
    kinds = _kinds(rule, table, ours)
    columns = [table.values(name, kind) for name, kind in zip(ours, kinds, strict=True)]
    columns = columns if rows is None else [column.take(rows) for column in columns]
    if rule.type in ON_EQUALITY | ON_ORDER and set(kinds) == {"code"}:
        columns = [in_one_case(column) for column in columns]
    if rule.type in ON_TYPE:
        columns = [_of_the_type_asked(column, rule) for column in columns]
    kwargs |= _arguments_as_spelled(rule, columns, kinds)

    def judge(*some: pa.Array) -> Answer:
        return evaluate(rule.type, kwargs, pd.DataFrame(dict(zip(named, map(as_series, some), strict=True))))

    if rule.type in ON_EACH_VALUE and kwargs.get("mostly", 1) == 1:
        failing = _failing_rows(rule.type, kwargs, columns[0], judge)
        answer = Answer(not len(failing), failing)
    else:
        answer = judge(*columns)
    if rows is not None and answer.unexpected is not None:
        answer = replace(answer, unexpected=rows[answer.unexpected])
    return RuleVerdict(answer, dict(zip(ours, kinds, strict=True)), rows)


def is_by_row(rule: Rule, table: Columns) -> bool:
    """Whether its verdict on a row depends on no other row, not even for how the column is read."""
    if (
        rule.type not in ON_EACH_VALUE
        or rule.kwargs.get("mostly", 1) != 1
        or rule.kwargs.get("row_condition")
    ):
        return False
    ours = table.resolve(str(rule.kwargs.get("column")))
    kind = table.declared_kind(ours) if ours else None
    return kind in ("number", "date", "id") or (kind is not None and rule.type != BETWEEN)


def _named_columns(rule: Rule) -> list[str]:
    if rule.type.startswith("expect_table_"):
        return []
    given = [rule.kwargs[argument] for argument in _COLUMN_ARGUMENTS if argument in rule.kwargs]
    return [str(name) for names in given for name in (names if isinstance(names, list) else [names])]


def _of_the_shape(kind: str, kwargs: Mapping[str, Any], table: Columns, rows: Ints | None) -> Answer:
    """A rule on the number of rows, or on which columns there are, needs none of their values."""
    first = next((name for name in table.names if table.declared_kind(name)), table.names[0])
    size = len(table.values(first, table.declared_kind(first) or "text") if rows is None else rows)
    listed = [kwargs.get("column"), *(kwargs.get("column_set") or ()), *(kwargs.get("column_list") or ())]
    spelled = {table.resolve(name) or name: name for name in listed if isinstance(name, str)}
    layout = table.names if kind == EXISTS and "column_index" not in kwargs else table.layout
    names = [spelled.get(name, name) for name in layout]
    return evaluate(kind, kwargs, pd.DataFrame(np.zeros((size, len(names)), dtype=bool), columns=names))


def _literals(rule: Rule, place: int) -> list[object]:
    """The values with which a rule compares one of its columns."""
    kwargs, partition = rule.kwargs, rule.kwargs.get("partition_object")
    if isinstance(pairs := kwargs.get("value_pairs_set"), list):
        return [pair[place] for pair in pairs if isinstance(pair, list) and len(pair) == 2]
    if isinstance(partition, dict):
        return list(partition.get("values") or partition.get("bins") or ())
    limits = [kwargs.get(end) for end in ("min_value", "max_value")] if rule.type in ON_LIMITS else []
    listed = kwargs["value_set"] if isinstance(kwargs.get("value_set"), list) else limits
    return [each for each in listed if each is not None]


def _kinds(rule: Rule, table: Columns, names: list[str]) -> list[ColumnType]:
    if len(names) > 1 and rule.type in ON_EQUALITY | ON_ORDER:
        return shared_kinds(table, names, ordered=rule.type in ON_ORDER)
    return [_kind(rule, table, name, _literals(rule, place)) for place, name in enumerate(names)]


def _kind(rule: Rule, table: Columns, name: str, literals: list[object]) -> ColumnType:
    declared = table.declared_kind(name)
    # A currency or a country is judged in capitals, however the feed spells it.
    if rule.type in ON_TEXT and declared != "id" and not (declared and name in UPPER_CASE):
        return "text"
    if declared in ("number", "date", "id") and rule.type not in ON_ORDER:
        return declared
    if rule.type in ON_EMPTINESS:
        return declared if declared and name in UPPER_CASE else "text"
    if rule.type in ON_ARITHMETIC or (rule.type in ON_TYPE and _asks_for(rule, "int", "float")):
        return "number"
    binned = "bins" in (rule.kwargs.get("partition_object") or ())
    return kind_for(table, name, literals, ordered=binned or rule.type in ON_LIMITS | ON_ORDER)


def _asks_for(rule: Rule, *types: str) -> bool:
    asked = rule.kwargs.get("type_list") or [rule.kwargs.get("type_")]
    return any(str(each).lower().startswith(types) for each in asked)


def _of_the_type_asked(values: pa.Array, rule: Rule) -> pa.Array:
    """Every number is read as a float, where a plain frame would hold whole ones as integers."""
    if pa.types.is_floating(values.type) and _asks_for(rule, "int") and not values.null_count:
        whole = pc.all(pc.equal(pc.trunc(values), values)).as_py()
        return values.cast(pa.int64(), safe=False) if whole else values
    return values


def _arguments_as_spelled(rule: Rule, columns: list[pa.Array], kinds: list[ColumnType]) -> dict[str, object]:
    """Coded values match in any case or spacing, in a suite as everywhere else."""
    kwargs, literals, [values, *_], [kind, *_] = rule.kwargs, _literals(rule, 0), columns, kinds
    if not literals:
        return {}
    if "value_pairs_set" in kwargs:
        sides = [
            (_literals(rule, place), *each) for place, each in enumerate(zip(columns, kinds, strict=True))
        ]
        firsts, seconds = (as_found(*side) for side in sides)
        pairs = [(a, b) for some, others in zip(firsts, seconds, strict=True) for a in some for b in others]
        return {"value_pairs_set": pairs or kwargs["value_pairs_set"]}
    if "values" in (partition := kwargs.get("partition_object") or {}):
        return {"partition_object": partition | {"values": as_spelled(literals, values, kind)}}
    if "value_set" in kwargs:
        # A long list slows Great Expectations tenfold, and a rule on each value needs only those that occur.
        present = [each for own in as_found(literals, values, kind) for each in own]
        return {"value_set": (rule.type in ON_EACH_VALUE and present) or as_spelled(literals, values, kind)}
    ends = [end for end in ("min_value", "max_value") if kwargs.get(end) is not None]
    if kind == "code":
        return {end: as_spelled([kwargs[end]], values, kind)[0] for end in ends}
    return {end: as_moment(kwargs[end]) for end in ends} if kind == "date" else {}


def _failing_rows(
    kind: str, kwargs: Mapping[str, Any], values: pa.Array, judge: Callable[[pa.Array], Answer]
) -> Ints:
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
    wrong = _failing_extremes(values, kwargs, failing) if kind == BETWEEN and ordered else None
    if wrong is None:
        # In order, so that the same few codes are the same question in every partition.
        distinct = decoded(pc.unique(values)).sort()
        wrong = pa.concat_arrays(
            [failing(distinct[start:][:CHUNK]) for start in range(0, len(distinct), CHUNK)]
        )
    if not len(wrong):
        return np.array([], dtype=np.intp)
    return np.flatnonzero(pc.is_in(values, value_set=wrong).to_numpy(zero_copy_only=False))


def _failing_extremes(
    values: pa.Array, kwargs: Mapping[str, Any], failing: Callable[[pa.Array], pa.Array]
) -> pa.Array | None:
    """A range has no gaps, so whatever lies between two values that pass needs no test of its own.

    Two values just inside the rule's limits are tried first, which is the same question in every partition.
    None where there are few values, or those two do not pass.
    """
    if len(values) - values.null_count <= FEW:
        return None
    if (lines := _inside_limits(kwargs, values.type)) is None:
        return None
    if len(failing(lines)):
        return None
    beyond = values.filter(pc.or_(pc.less(values, lines[0]), pc.greater(values, lines[1])))
    distinct = pc.unique(beyond).sort()
    return failing(distinct) if len(distinct) else distinct


def _inside_limits(kwargs: Mapping[str, Any], kind: pa.DataType) -> pa.Array | None:
    """The values next to a rule's two limits, which may be strict. None where they are of another kind."""
    low, high = kwargs.get("min_value"), kwargs.get("max_value")
    if pa.types.is_date(kind):
        first, last = low or as_moment(str(date.min)), high or as_moment(str(date.max))
        if not (isinstance(first, datetime) and isinstance(last, datetime)):
            return None
        return pa.array([first.date() + timedelta(1), last.date() - timedelta(1)], kind)
    if not all(isinstance(limit, int | float | None) for limit in (low, high)):
        return None
    limits = np.array([-np.inf if low is None else low, np.inf if high is None else high], np.float64)
    return pa.array(np.nextafter(limits, [np.inf, -np.inf]), kind)
