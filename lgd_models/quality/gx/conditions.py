"""A rule's row_condition: the rows that it is about."""

import ast
import re

import numpy as np
import pandas as pd
import pyarrow as pa

from lgd_models.config.feed_schema import ColumnType
from lgd_models.quality.gx.engine import CannotRun, condition_of
from lgd_models.quality.gx.forms import (
    Columns,
    as_moment,
    as_series,
    as_spelled,
    in_one_case,
    kind_for,
    our_name,
    shared_kinds,
)
from lgd_models.quality.gx.suites import Rule
from lgd_models.values import Ints

_TOKENS = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`((?:``|[^`])*)`|([&|])""")
_EQUALITIES = (ast.Eq, ast.NotEq, ast.In, ast.NotIn)


def rows_meeting(rule: Rule, table: Columns) -> Ints | None:
    """None where the rule has no condition. As in Great Expectations, pandas decides."""
    if not rule.kwargs.get("row_condition"):
        return None
    query = condition_of(rule.type, rule.kwargs)
    reading = _Reading(table)
    try:
        rewritten = ast.unparse(reading.visit(ast.parse(reading.as_python(query), mode="eval")))
        return np.asarray(pd.DataFrame(reading.columns).query(rewritten, engine="python").index)
    except (
        SyntaxError,
        ValueError,
        TypeError,
        KeyError,
        NameError,
        AttributeError,
        NotImplementedError,
    ) as error:
        raise CannotRun(f"its row_condition, {query}, cannot be worked out: {error}") from None


class _Reading(ast.NodeTransformer):
    """Gives each mention of a column a series of its own, in the form that its comparison needs."""

    def __init__(self, table: Columns) -> None:
        self._table = table
        self._quoted: dict[str, str] = {}
        self.columns: dict[str, pd.Series] = {}

    def as_python(self, query: str) -> str:
        """pandas has names in backticks, and lets & and | bind as loosely as `and` and `or`."""

        def plain(token: re.Match[str]) -> str:
            text, name, operator = token.groups()
            if name is None:
                return text or {"&": " and ", "|": " or "}[operator]
            self._quoted[alias := f"_quoted_{len(self._quoted)}"] = name.replace("``", "`")
            return alias

        return _TOKENS.sub(plain, query).strip()

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = [node.left, *node.comparators]
        pairs = [self._compared(*each) for each in zip(sides, node.ops, sides[1:], strict=False)]
        return pairs[0] if len(pairs) == 1 else ast.BoolOp(ast.And(), pairs)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        method = node.func
        if isinstance(method, ast.Name):
            return ast.Call(method, [self.visit(each) for each in node.args], node.keywords)
        if isinstance(method, ast.Attribute) and isinstance(method.value, ast.Name):
            if method.attr == "isin" and len(node.args) == 1:
                return self._compared(method.value, ast.In(), node.args[0])
            if method.attr == "between" and len(node.args) == 2 and not node.keywords:
                return self.visit_Compare(
                    ast.Compare(node.args[0], [ast.LtE()] * 2, [method.value, node.args[1]])
                )
        return self.generic_visit(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if node.attr == "str" and isinstance(node.value, ast.Name):
            name = self._name(node.value)
            kind: ColumnType = "id" if self._table.declared_kind(name) == "id" else "text"
            return ast.Attribute(self._series(self._table.values(name, kind)), "str")
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        name = self._name(node)
        return self._series(self._table.values(name, kind_for(self._table, name, (), ordered=True)))

    def _compared(self, left: ast.expr, operator: ast.cmpop, right: ast.expr) -> ast.expr:
        table, ordered = self._table, not isinstance(operator, _EQUALITIES)
        if isinstance(left, ast.Name) and isinstance(right, ast.Name):
            names = [self._name(left), self._name(right)]
            kinds = shared_kinds(table, names, ordered=ordered)
            both = [table.values(name, kind) for name, kind in zip(names, kinds, strict=True)]
            one, other = map(self._series, map(in_one_case, both) if set(kinds) == {"code"} else both)
            return ast.Compare(one, [operator], [other])
        column, given = (left, right) if isinstance(left, ast.Name) else (right, left)
        literals = _literals(given)
        if not isinstance(column, ast.Name) or literals is None:
            return ast.Compare(self.visit(left), [operator], [self.visit(right)])
        name = self._name(column)
        kind = kind_for(table, name, literals, ordered=ordered)
        values = table.values(name, kind)
        series = as_series(values)
        if not ordered:
            listed = series.isin(as_spelled(literals, values, kind))
            return self._named(listed if isinstance(operator, ast.Eq | ast.In) else ~listed)
        if kind in ("date", "code"):
            limit = as_moment(literals[0]) if kind == "date" else as_spelled(literals, values, kind)[0]
            given = ast.Constant(str(limit))
        own = self._named(series.astype("str") if kind in ("code", "id") else series)
        return (
            ast.Compare(own, [operator], [given]) if column is left else ast.Compare(given, [operator], [own])
        )

    def _name(self, node: ast.Name) -> str:
        return our_name(self._table, self._quoted.get(node.id, node.id))

    def _series(self, values: pa.Array) -> ast.Name:
        series = as_series(values)
        return self._named(series.astype("str") if series.dtype == object else series)

    def _named(self, series: pd.Series) -> ast.Name:
        self.columns[alias := f"column_{len(self.columns)}"] = series
        return ast.Name(alias)


def _literals(node: ast.expr) -> list[object] | None:
    try:
        given = ast.literal_eval(node)
    except ValueError:
        return None
    return list(given) if isinstance(given, list | tuple | set) else [given]
