"""The SQL expressions under `computed`, parsed by DuckDB into terms that reach nothing but their row.

Only the constructs and functions listed here are known, and DuckDB is given SQL that is written from them.
Each cell is read as a number, a date or text according to its use.
"""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from pydantic import JsonValue

from lgd_models.config.documents import unknown

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

ValueType = Literal["number", "date", "text", "other"]
_Node = dict[str, JsonValue]

_LONGEST = 4000
_TYPES: dict[str, ValueType] = {"n": "number", "d": "date", "t": "text", "o": "other"}
# What each takes and gives: a number, date, text, or other. The last argument's type holds for any more.
_SIGNATURES = {
    "n>n": "* / // % ** ^ abs sign round round_even trunc floor ceil ceiling sqrt pow power exp ln log log10",
    "t>t": "|| concat concat_ws upper lower trim ltrim rtrim replace translate regexp_replace reverse",
    "tn>t": "left right substr substring",
    "tnt>t": "lpad rpad",
    "ttn>t": "split_part regexp_extract",
    "t>n": "length strpos instr position",
    "t>o": "~~ !~~ ~~* !~~* starts_with ends_with contains regexp_matches regexp_full_match",
    "d>n": "year month day quarter",
    "td>n": "date_diff datediff date_sub date_part",
    "td>d": "date_trunc",
    "d>d": "last_day",
    "n>d": "make_date",
    "t>d": "strptime",
    "dt>t": "strftime",
    "n>o": "to_days to_weeks to_months to_years",
}
_FUNCTIONS = {name: signature for signature, names in _SIGNATURES.items() for name in names.split()}
_ALIKE = ("greatest", "least", "nullif", "coalesce", "ifnull", "if", "+", "-")
_WHOLE_ARGUMENTS = ("left", "right", "substr", "substring", "lpad", "rpad", "split_part", "make_date")
_COMPARISONS = {
    **{"EQUAL": "=", "NOTEQUAL": "<>", "LESSTHAN": "<", "GREATERTHAN": ">"},
    **{"LESSTHANOREQUALTO": "<=", "GREATERTHANOREQUALTO": ">="},
    **{"DISTINCT_FROM": "IS DISTINCT FROM", "NOT_DISTINCT_FROM": "IS NOT DISTINCT FROM"},
}
_CASTS: dict[str, tuple[str, ValueType]] = {
    **dict.fromkeys(("double", "float", "real", "decimal", "numeric"), ("DOUBLE", "number")),
    **dict.fromkeys(("bigint", "hugeint", "int8"), ("BIGINT", "number")),
    **dict.fromkeys(("integer", "int", "smallint", "int4"), ("INTEGER", "number")),
    **dict.fromkeys(("varchar", "text", "string"), ("VARCHAR", "text")),
    **dict.fromkeys(("date", "timestamp"), ("DATE", "date")),
    **{"interval": ("INTERVAL", "other"), "boolean": ("BOOLEAN", "other")},
}


class WrongExpression(ValueError):
    """Says what is wrong. The caller adds where."""


@dataclass(frozen=True)
class SqlTerm:
    """A cell, a constant, or SQL with a {} for each of its `parts`. `type` is None where its use decides.

    `rule` says how an empty part is treated. Under "strict" it leaves no result; a "test" answers for it;
    and "case" and "first" choose one of their parts, so that the others do not matter.
    """

    sql: str
    type: ValueType | None
    parts: Sequence["SqlTerm"] = ()
    rule: Literal["cell", "constant", "strict", "test", "case", "first"] = "strict"

    def cells(self) -> Iterator["SqlTerm"]:
        if self.rule == "cell":
            yield self
        for part in self.parts:
            yield from part.cells()

    def used_as(self, wanted: ValueType | None) -> "SqlTerm":
        if self.type or not wanted:
            return self
        return replace(self, type=wanted, parts=[part.used_as(wanted) for part in self.parts])


def sealed_engine() -> "DuckDBPyConnection":
    """DuckDB with no way to a file, the network, an extension or a Python variable."""
    import duckdb

    off = ("enable_external_access", "autoinstall_known_extensions", "autoload_known_extensions")
    settings: dict[str, str | bool | int | float | list[str]] = dict.fromkeys(off, False)
    return duckdb.connect(config=settings | {"threads": 1, "temp_directory": "", "lock_configuration": True})


def parse(expression: str, wanted: ValueType, engine: "DuckDBPyConnection") -> SqlTerm:
    """`wanted` is what the result is to be, should the expression leave that open."""
    if len(expression) > _LONGEST:
        raise WrongExpression(f"it is over the limit of {_LONGEST:,} characters. Shorten it.")
    [(text,)] = engine.execute("SELECT json_serialize_sql(?::VARCHAR)", [f"SELECT {expression}"]).fetchall()
    try:
        parsed = json.loads(text)
        if parsed["error"]:
            raise WrongExpression(f"it is not one SQL expression ({parsed['error_message']}). Correct it.")
        [statement, *others] = (each["node"] for each in parsed["statements"])
        selected = statement.get("select_list", [])
        clauses = ("where_clause", "having", "qualify", "sample", "modifiers", "group_expressions")
        if (
            others
            or len(selected) != 1
            or statement["from_table"]["type"] != "EMPTY"
            or any(map(statement.get, clauses))
        ):
            raise WrongExpression("give one expression on the row's own cells, not a query.")
        if alias := selected[0].get("alias"):
            raise WrongExpression(
                f'"{alias}" follows its end. Put a heading that has spaces in double quotes.'
            )
        return _term(selected[0]).used_as(wanted)
    except RecursionError:
        raise WrongExpression("it is nested too deep. Simplify it.") from None


def _object(value: JsonValue) -> _Node:
    return value if isinstance(value, dict) else {}


def _objects(value: JsonValue) -> list[_Node]:
    return list(map(_object, value)) if isinstance(value, list) else []


def _term(value: JsonValue) -> SqlTerm:
    node = _object(value)
    kind = str(node.get("class"))
    if kind not in _READERS:
        what = {"SUBQUERY": "a subquery", "WINDOW": "a window function", "STAR": "*"}.get(kind, kind.lower())
        raise WrongExpression(f"an expression reaches nothing but its row, so it cannot have {what}.")
    return _READERS[kind](node)


def _cell(node: _Node) -> SqlTerm:
    names = node["column_names"]
    return SqlTerm(".".join(map(str, names)) if isinstance(names, list) else "", None, rule="cell")


def _constant(node: _Node) -> SqlTerm:
    literal = _object(node["literal"])
    kind, text = literal["kind"], str(literal.get("text", ""))
    if kind == "STRING":
        return SqlTerm("'" + text.replace("'", "''") + "'", "text", rule="constant")
    if kind in ("INTEGER", "NUMERIC", "BOOLEAN"):
        return SqlTerm(f"({text})", "other" if kind == "BOOLEAN" else "number", rule="constant")
    if kind == "NULL_LITERAL":
        return SqlTerm("NULL", None, rule="constant")
    raise WrongExpression(f"{text} is not a number or a text.")


def _alike(parts: Sequence[SqlTerm], otherwise: ValueType | None) -> tuple[list[SqlTerm], ValueType | None]:
    """The parts, of which those with no type of their own take that of the others."""
    types = [part.type for part in parts if part.type]
    # In '2026-01-01' < a date, it is the text that yields.
    common = next((each for each in types if each != "text"), types[0] if types else otherwise)
    return [part.used_as(common) for part in parts], common


def _compared(sql: str, parts: Sequence[SqlTerm], *, is_ordered: bool) -> SqlTerm:
    if is_ordered and any(re.fullmatch(r"'\d{4}-\d\d-\d\d'", part.sql) for part in parts):
        parts = [part.used_as("date") for part in parts]
    parts, common = _alike(parts, "number" if is_ordered else "text")
    if common == "text" and not is_ordered:
        # An empty code is plainly not the code that it is compared with.
        return SqlTerm(sql.replace("{}", "coalesce({}, '')"), "other", parts, "test")
    return SqlTerm(sql, "other", parts, "test" if "DISTINCT" in sql else "strict")


def _comparison(node: _Node) -> SqlTerm:
    sign = _COMPARISONS[str(node["type"]).removeprefix("COMPARE_")]
    parts = [_term(node["left"]), _term(node["right"])]
    return _compared(f"{{}} {sign} {{}}", parts, is_ordered=sign in ("<", ">", "<=", ">="))


def _between(node: _Node) -> SqlTerm:
    parts = [_term(node[key]) for key in ("input", "lower", "upper")]
    return _compared("{} BETWEEN {} AND {}", parts, is_ordered=True)


def _operator(node: _Node) -> SqlTerm:
    kind, parts = str(node["type"]).partition("_")[2], list(map(_term, _objects(node["children"])))
    if kind == "COALESCE":
        return _first(parts)
    if kind in ("IN", "NOT_IN"):
        return _compared(f"{{}} {kind.replace('_', ' ')} ({_places(parts[1:])})", parts, is_ordered=False)
    if kind in ("IS_NULL", "IS_NOT_NULL"):
        return SqlTerm(f"{{}} {kind.replace('_', ' ')}", "other", [parts[0].used_as("text")], "test")
    if kind in ("AND", "OR"):
        return SqlTerm(f" {kind} ".join(["{}"] * len(parts)), "other", list(map(_condition, parts)), "test")
    if kind == "NOT":
        return SqlTerm("NOT {}", "other", [_condition(parts[0])])
    raise WrongExpression(f"{kind.lower().replace('_', ' ')} is not known here.")


def _condition(term: SqlTerm) -> SqlTerm:
    return term if term.type == "other" else SqlTerm("CAST({} AS BOOLEAN)", "other", [term.used_as("text")])


def _first(parts: Sequence[SqlTerm]) -> SqlTerm:
    parts, common = _alike(parts, None)
    return SqlTerm(f"coalesce({_places(parts)})", common, parts, "first")


def _case(node: _Node) -> SqlTerm:
    checks = _objects(node["case_checks"])
    results = [*(_term(check["then_expr"]) for check in checks), _term(node["else_expr"])]
    return _choice([_term(check["when_expr"]) for check in checks], results)


def _choice(conditions: Sequence[SqlTerm], results: Sequence[SqlTerm]) -> SqlTerm:
    """The parts are a condition and its result in turn, and last the result for all other rows."""
    results, common = _alike(results, None)
    parts = [part for pair in zip(map(_condition, conditions), results, strict=False) for part in pair]
    return SqlTerm(
        f"CASE{' WHEN {} THEN {}' * len(conditions)} ELSE {{}} END", common, [*parts, results[-1]], "case"
    )


def _cast(node: _Node) -> SqlTerm:
    target = _object(node["type_expr"])
    name = str(target.get("type_name", "")).lower()
    if name not in _CASTS:
        raise WrongExpression(unknown("type", name, _CASTS))
    sql, gives = _CASTS[name]
    part = _term(node["child"]).used_as("text" if gives == "other" else gives)
    if gives == "text" and part.type == "number":
        return _as_text(part)
    cast = SqlTerm(f"{'TRY_' if node.get('try_cast') else ''}CAST({{}} AS {sql})", gives, [part])
    scale = [_term(each) for each in _objects(target.get("children"))][1:]
    return SqlTerm("round({}, {})", "number", [cast, *scale]) if sql == "DOUBLE" and len(scale) == 1 else cast


def _as_text(term: SqlTerm) -> SqlTerm:
    """7, not 7.0, where a number becomes part of a text."""
    if term.type != "number" or term.rule == "constant":
        return term.used_as("text")
    return SqlTerm(r"regexp_replace(CAST({} AS VARCHAR), '\.0$', '')", "text", [term])


def _function(node: _Node) -> SqlTerm:
    name, arguments = str(node["function_name"]).lower(), _objects(node.get("arguments"))
    if name not in _FUNCTIONS and name not in _ALIKE:
        known = [each for each in (*_FUNCTIONS, *_ALIKE) if each[0].isalpha()]
        raise WrongExpression(
            f"{unknown('function', name, known)} An expression reaches nothing but its row."
        )
    parts = [_term(argument["expression"]) for argument in arguments]
    if not parts or node.get("filter") or node.get("distinct") or any(each.get("name") for each in arguments):
        raise WrongExpression(f"give {name} its arguments plainly, in their order.")
    if name in ("coalesce", "ifnull"):
        return _first(parts)
    if name == "if" and len(parts) == 3:
        return _choice(parts[:1], parts[1:])
    sql = f'"{name}"({_places(parts)})'
    if name in ("+", "-"):
        return _sum(name, sql, parts)
    if name in _ALIKE:
        parts, common = _alike(parts, None if name == "nullif" else "number")
        return SqlTerm(sql, common, parts, "test" if name == "nullif" else "strict")
    takes, _, gives = _FUNCTIONS[name].partition(">")
    for place, part in enumerate(parts):
        wanted = _TYPES[takes[min(place, len(takes) - 1)]]
        parts[place] = _as_text(part) if wanted == "text" else part.used_as(wanted)
        if wanted == "number" and name in _WHOLE_ARGUMENTS:
            parts[place] = SqlTerm("CAST({} AS INTEGER)", "number", [parts[place]])
    # LIKE is a comparison of texts too.
    is_test = gives == "o" and takes == "t"
    sql = sql.replace("{}", "coalesce({}, '')", 1) if is_test else sql
    return SqlTerm(sql, _TYPES[gives], parts, "test" if is_test else "strict")


def _sum(sign: str, sql: str, parts: Sequence[SqlTerm]) -> SqlTerm:
    """Of numbers, unless one side is a date or an interval."""
    types = [part.type for part in parts]
    if "other" in types:
        return SqlTerm(sql, "date", [part.used_as("date") for part in parts])
    if "date" not in types:
        return SqlTerm(sql, "number", [part.used_as("number") for part in parts])
    if sign == "-" and "number" not in types:
        return SqlTerm(sql, "number", [part.used_as("date") for part in parts])
    days = [SqlTerm("CAST({} AS INTEGER)", "number", [part.used_as("number")]) for part in parts]
    return SqlTerm(sql, "date", [p if p.type == "date" else d for p, d in zip(parts, days, strict=True)])


def _places(parts: Sequence[SqlTerm]) -> str:
    return ", ".join(["{}"] * len(parts))


_READERS: dict[str, Callable[[_Node], SqlTerm]] = {
    "COLUMN_REF": _cell,
    "CONSTANT": _constant,
    "COMPARISON": _comparison,
    "BETWEEN": _between,
    "OPERATOR": _operator,
    "CONJUNCTION": _operator,
    "CASE": _case,
    "CAST": _cast,
    "FUNCTION": _function,
}
