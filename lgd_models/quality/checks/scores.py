"""Runs the scores' suite. A score that fails it is no finding about one row: the night is blocked."""

from collections.abc import Callable, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.feed_schema import ColumnType
from lgd_models.findings import Finding
from lgd_models.quality.gx import expectations
from lgd_models.quality.gx.engine import CannotRun
from lgd_models.quality.gx.suites import Rule
from lgd_models.quality.inspection import EXAMPLES, cannot_run, outcome

DIFFERENCES = {
    "over_floor": ("lgd_final", "lgd_floor"),
    "over_elbe": ("lgd_final", "elbe"),
    "net_ead": ("ead", "guaranteed"),
}


class Scores:
    """A run's scores, read one column at a time, with the differences that the suite bounds."""

    def __init__(self, schema: pa.Schema, read: Callable[[str], pa.Array]) -> None:
        self.names = self.layout = [*schema.names, *DIFFERENCES]
        self._schema, self._read = schema, read

    def resolve(self, name: str) -> str | None:
        return name if name in self.names else None

    def declared_kind(self, name: str) -> ColumnType:
        return (
            "number" if name in DIFFERENCES or pa.types.is_floating(self._schema.field(name).type) else "id"
        )

    guess_kind = declared_kind

    def values(self, name: str, kind: ColumnType = "id") -> pa.Array:
        return pc.subtract(*map(self._read, DIFFERENCES[name])) if name in DIFFERENCES else self._read(name)


def check(scores: Scores, rows: int, rules: Sequence[Rule]) -> tuple[list[Finding], list[dict[str, Any]]]:
    """A finding for each rule that fails, and every rule's outcome."""
    findings, results = [], []
    for rule in rules:
        try:
            verdict = expectations.apply(rule, scores)
            if verdict is None:
                raise CannotRun("the scores lack its column")
        except CannotRun as error:
            findings.append(cannot_run("scores", rule, error))
            continue
        answer, column = verdict.answer, next(iter(verdict.columns), None)
        key, value, where = None, answer.observed, "as a whole"
        if answer.unexpected is None:
            results.append(outcome(rule, answer.success, rows, observed_value=str(value)))
        else:
            failing = answer.unexpected
            shown = (
                scores.values(column).take(failing[:EXAMPLES]).to_pylist() if column and len(failing) else []
            )
            texts = [str(each) for each in shown]
            results.append(
                outcome(
                    rule, answer.success, rows, unexpected_count=len(failing), partial_unexpected_list=texts
                )
            )
            if shown:
                key, value = scores.values("exposure_id")[int(failing[0])].as_py(), shown[0]
                where = f"for {len(failing):,} exposures, the first of which is {key}"
        if not answer.success:
            findings.append(
                Finding(
                    feed="scores",
                    key=key,
                    column=column,
                    value=str(value),
                    rule=rule.name,
                    consequence="blocked" if rule.critical else "flagged",
                    message=f"The scores fail {rule.name} {where}: {value} {rule.cause}. "
                    "Check the model version, the feeds and the rule.",
                )
            )
    return findings, results
