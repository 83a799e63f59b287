"""What a rule made of a feed or of the scores, in a form that adds up over their parts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from lgd_models.findings import Finding
from lgd_models.quality.gx.engine import CannotRun
from lgd_models.quality.gx.suites import Rule

EXAMPLES = 20


@dataclass(frozen=True)
class Judged:
    rule: int
    """Its position in the suite."""
    success: bool = False
    column: str | None = None
    observed: str | None = None
    """Where the rule is about the table as a whole, and names no rows."""
    failing: int = 0
    examples: tuple[tuple[int, str | None], ...] = ()
    """The first values that fail, each with its position."""
    blocks: tuple[Finding, ...] = ()
    """Why the rule could not be run."""
    is_part: bool = False
    """Whether it counts only the rows of one part."""

    def outcome(self, rule: Rule, rows: int) -> dict[str, Any]:
        """In Great Expectations' terms. It is counted over the rows, although that saw each value once."""
        result: dict[str, Any] = {"observed_value": self.observed}
        if self.observed is None:
            result = {
                "unexpected_count": self.failing,
                "partial_unexpected_list": [value for _, value in self.examples],
                "unexpected_percent": 100 * self.failing / max(rows, 1),
            }
        return {
            "success": self.success,
            "expectation_config": {
                "type": rule.type,
                "kwargs": rule.kwargs,
                "meta": {"rule": rule.name},
                "severity": "critical" if rule.critical else "warning",
            },
            "result": {"element_count": rows, **result},
        }


def together(parts: Iterable[Sequence[Judged]]) -> list[Judged]:
    """One for each rule, in the order of the suite."""
    found: dict[int, Judged] = {}
    for each in (each for part in parts for each in part):
        if (known := found.setdefault(each.rule, each)) is not each and each.is_part:
            found[each.rule] = replace(
                known,
                success=known.success and each.success,
                failing=known.failing + each.failing,
                examples=tuple(sorted(known.examples + each.examples, key=lambda one: one[0])[:EXAMPLES]),
                blocks=known.blocks or each.blocks,
            )
    return [found[rule] for rule in sorted(found)]


def cannot_run(suite: str, rule: Rule, error: CannotRun) -> Finding:
    cause = str(error).rstrip(".?")
    return Finding(
        feed=suite,
        column=str(rule.kwargs["column"]) if "column" in rule.kwargs else None,
        rule=rule.name,
        message=f"The rule {rule.name} in expectations/{suite}.json failed to run: {cause}. "
        "Correct the rule, or the feed.",
    )
