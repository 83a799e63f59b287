"""Runs the scores' suite. A score that fails it is no finding about one row: the night is blocked."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.feed_schema import ColumnType
from lgd_models.feeds.columns.cells import whole
from lgd_models.findings import Finding
from lgd_models.quality.gx import expectations
from lgd_models.quality.gx.engine import CannotRun
from lgd_models.quality.gx.suites import Rule
from lgd_models.quality.verdicts import EXAMPLES, Judged, cannot_run, together

DIFFERENCES = {
    "over_floor": ("lgd_final", "lgd_floor"),
    "over_elbe": ("lgd_final", "elbe"),
    "net_ead": ("ead", "guaranteed"),
}


class Scores:
    """Some of a run's scores, read one column at a time, with the differences that the suite bounds."""

    def __init__(self, schema: pa.Schema, read: Callable[[str], pa.ChunkedArray]) -> None:
        self.names = self.layout = [*schema.names, *DIFFERENCES]
        self.schema, self.read = schema, cache(read)

    def resolve(self, name: str) -> str | None:
        return name if name in self.names else None

    def declared_kind(self, name: str) -> ColumnType:
        return "number" if name in DIFFERENCES or pa.types.is_floating(self.schema.field(name).type) else "id"

    guess_kind = declared_kind

    def values(self, name: str, kind: ColumnType = "id") -> pa.Array:
        return whole(
            pc.subtract(*map(self.read, DIFFERENCES[name])) if name in DIFFERENCES else self.read(name)
        )


def check(
    shard: Callable[[int], Scores], shards: int, rows: int, rules: Sequence[Rule]
) -> tuple[list[Finding], list[dict[str, Any]]]:
    """A finding for each rule that fails, and every rule's outcome.

    A rule that no shard can judge alone has its columns of all shards in memory.
    """

    def column(name: str) -> pa.ChunkedArray:
        return pa.chunked_array(
            chunk for number in range(shards) for chunk in shard(number).read(name).chunks
        )

    parts, keys, start, last, rising = [], dict[int, str](), 0, "", True
    for scores in map(shard, range(shards)):
        by_row = [number for number, rule in enumerate(rules) if expectations.is_by_row(rule, scores)]
        parts.append([_judged(number, rules[number], scores, start, keys) for number in by_row])
        # Shards are ranges of identifiers, so rising throughout is the same as unique over the whole book.
        ids = pa.concat_arrays([pa.array([last]), scores.values("exposure_id")])
        rising &= not ids.null_count and pc.all(pc.less(ids[:-1], ids[1:]), min_count=0).as_py()
        start, last = start + len(ids) - 1, ids[-1].as_py() or ""
    others = (number for number in range(len(rules)) if number not in by_row)
    parts.append(
        [_judged(number, rules[number], Scores(scores.schema, column), 0, keys) for number in others]
    )
    verdicts = together(parts)
    findings = [found for each in verdicts for found in each.blocks or _failure(each, rules[each.rule], keys)]
    if start != rows or not rising:
        message = "The scores do not have exactly one row for each exposure. Run the date again."
        findings.append(Finding(feed="scores", rule="one_row_each", message=message))
    return findings, [each.outcome(rules[each.rule], rows) for each in verdicts if not each.blocks]


def _judged(number: int, rule: Rule, scores: Scores, start: int, keys: dict[int, str]) -> Judged:
    """`start` is the position of the first of these scores. It adds the first that fails to `keys`."""
    try:
        verdict = expectations.apply(rule, scores)
        if verdict is None:
            raise CannotRun("the scores lack its column")
    except CannotRun as error:
        return Judged(number, blocks=(cannot_run("scores", rule, error),), is_part=True)
    answer, column = verdict.answer, next(iter(verdict.columns), None)
    if answer.unexpected is None:
        return Judged(number, answer.success, column, str(answer.observed))
    first = answer.unexpected[:EXAMPLES].tolist() if column else []
    shown = scores.values(column).take(first).to_pylist() if column and first else []
    keys |= {start + row: scores.values("exposure_id")[row].as_py() for row in first[:1]}
    examples = tuple((start + row, str(value)) for row, value in zip(first, shown, strict=True))
    return Judged(number, answer.success, column, None, len(answer.unexpected), examples, is_part=True)


def _failure(judged: Judged, rule: Rule, keys: dict[int, str]) -> list[Finding]:
    if judged.success:
        return []
    key, value, where = None, judged.observed, "as a whole"
    if judged.examples:
        position, value = judged.examples[0]
        key = keys[position]
        where = f"for {judged.failing:,} exposures, the first of which is {key}"
    return [
        Finding(
            feed="scores",
            key=key,
            column=judged.column,
            value=str(value),
            rule=rule.name,
            consequence="blocked" if rule.critical else "flagged",
            message=f"The scores fail {rule.name} {where}: {value} {rule.cause}. "
            "Check the model version, the feeds and the rule.",
        )
    ]
