"""Models made of others: a chance of loss times its size, an equation plus a correction, or an average."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from lgd_models.config.documents import Section
from lgd_models.estimators.columns import Cases, Kind
from lgd_models.estimators.formula import Bounds, Formula, Number
from lgd_models.estimators.tree import Tree
from lgd_models.values import Floats, Mask


class StageKeys(Section):
    formula: dict[str, Any]
    bounds: Bounds | None = None
    scale: Number = 1.0
    shift: Number = 0.0


@dataclass(frozen=True)
class Stage:
    """A formula's value, held within `bounds`, times `scale`, plus `shift`."""

    formula: Formula
    bounds: tuple[float, float] | None = None
    scale: float = 1.0
    shift: float = 0.0

    def evaluate(self, cases: Cases) -> Floats:
        values = self.formula.evaluate(cases)
        return (np.clip(values, *self.bounds) if self.bounds else values) * self.scale + self.shift

    def wording(self, role: str, lines: list[str]) -> list[str]:
        """The formula's lines, which speak of an LGD, as those of this stage."""
        lines = [line.replace("LGD = ", f"{role} = ") for line in lines]
        if (
            self.bounds
            and self.formula.uses()
            and not (isinstance(self.formula, Tree) and self.formula.is_stepped)
        ):
            lines.append("This is held between {:.4g} and {:.4g}.".format(*self.bounds))
        if (self.scale, self.shift) != (1, 0):
            lines.append(f"This is then multiplied by {self.scale:.4g}, and {self.shift:.4g} is added.")
        return [f"    {line}".rstrip() for line in lines]

    def to_json(self) -> dict[str, Any] | None:
        if (keys := self.formula.to_json()) is None:
            return None
        formula = {"kind": self.formula.kind, **keys}
        stage = StageKeys(formula=formula, bounds=self.bounds, scale=self.scale, shift=self.shift)
        return stage.model_dump(mode="json", exclude_defaults=True)


@dataclass(frozen=True)
class Staged(Formula):
    stages: dict[str, Stage]

    roles: ClassVar[dict[str, str]]
    """Each stage's key in a model file, and what it predicts."""

    rule: ClassVar[str]

    def combine(self, values: list[Floats]) -> Floats:
        raise NotImplementedError

    def uses(self) -> list[tuple[str, Kind]]:
        return [use for role in self.roles for use in self.stages[role].formula.uses()]

    def evaluate(self, cases: Cases) -> Floats:
        return self.combine([self.stages[role].evaluate(cases) for role in self.roles])

    def reads(self, cases: Cases) -> dict[str, Mask]:
        read: dict[str, Mask] = {}
        for stage in self.stages.values():
            for name, rows in stage.formula.reads(cases).items():
                read[name] = read[name] | rows if name in read else rows
        return read

    def parts(self) -> Sequence[tuple[str, Formula]]:
        return [
            (f"{title}: {inner}" if inner else title, formula)
            for role, title in self.roles.items()
            for inner, formula in self.stages[role].formula.parts()
        ]

    def describe(self) -> list[str]:
        lines = [f"LGD = {self.rule}"]
        for role, title in self.roles.items():
            stage = self.stages[role]
            lines += ["", f"{role} ({title}):", *stage.wording(role, stage.formula.describe())]
        return lines

    def explain(self, case: Cases) -> list[str]:
        lines = []
        for role, title in self.roles.items():
            stage = self.stages[role]
            lines.append(f"{role} ({title}) is {stage.evaluate(case)[0]:.4g}:")
            lines += stage.wording(role, stage.formula.explain(case))
        return [*lines, f"LGD = {self.rule} = {self.evaluate(case)[0]:.4g}"]

    def to_json(self) -> dict[str, Any] | None:
        keys = {role: self.stages[role].to_json() for role in self.roles}
        return None if None in keys.values() else keys


class Mixture(Staged):
    kind = "mixture"
    roles = {"chance": "the chance of a loss", "loss": "the LGD of a loss", "no_loss": "the LGD otherwise"}
    rule = "chance * loss + (1 - chance) * no_loss"

    def combine(self, values: list[Floats]) -> Floats:
        chance, high, low = values
        return chance * high + (1 - chance) * low


class Severity(Mixture):
    kind = "severity"
    roles = {"share": "the chance that a loss is total", "total": "its LGD then", "partial": "its LGD if not"}
    rule = "share * total + (1 - share) * partial"


class Corrected(Staged):
    kind = "corrected"
    roles = {"base": "the first estimate", "correction": "its expected error"}
    rule = "base + correction"

    def combine(self, values: list[Floats]) -> Floats:
        return values[0] + values[1]


@dataclass(frozen=True)
class Average(Formula):
    """The even average of `members`, by their names."""

    members: dict[str, Stage]
    kind = "blend"

    def uses(self) -> list[tuple[str, Kind]]:
        return [use for member in self.members.values() for use in member.formula.uses()]

    def evaluate(self, cases: Cases) -> Floats:
        total = np.zeros(cases.size)
        for member in self.members.values():
            total += member.evaluate(cases)
        return total / len(self.members)

    def parts(self) -> Sequence[tuple[str, Formula]]:
        return [(f"member: {name}", member.formula) for name, member in self.members.items()]

    def describe(self) -> list[str]:
        lines = [f"LGD = the average of {', '.join(self.members)}"]
        for name, member in self.members.items():
            lines += ["", f"{name}:", *member.wording(name, member.formula.describe())]
        return lines

    def explain(self, case: Cases) -> list[str]:
        lines = []
        for name, member in self.members.items():
            lines.append(f"{name} gives {member.evaluate(case)[0]:.4g}:")
            lines += member.wording(name, member.formula.explain(case))
        return [*lines, f"LGD = their average = {self.evaluate(case)[0]:.4g}"]
