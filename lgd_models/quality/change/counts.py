"""What differs between two nights, in counts that add up to the same however the book is cut."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

from pydantic import BaseModel, ConfigDict

EXAMPLES = 5
A_FEW = 3
SURELY_MANY = 1_000
GROUPS, NOTABLE = 10, 0.2
"""A group is told of if over that share of it has changed, and it is among so many that changed most."""
SWAPPED = "columns_swapped"


@dataclass(frozen=True)
class Subject:
    """What a tally counts. `group` is a code or a segment, and `detail` what became of it."""

    kind: str
    feed: str
    column: str | None = None
    group: str = ""
    detail: str = ""
    source: str | None = None

    @property
    def name(self) -> str:
        return "|".join(part or "" for part in vars(self).values())


@dataclass(frozen=True)
class Example:
    ead: float
    key: str
    text: str
    row: int


@dataclass
class Tally:
    among: int = 0
    """The rows that it could have happened to."""
    rows: int = 0
    against: int = 0
    """Rows that went the other way, where that speaks for an ordinary cause."""
    exposures: int = 0
    named: set[str] = field(default_factory=set)
    """The obligors of those exposures, for as long as they are not surely many."""
    unnamed: int = 0
    ead: float = 0.0
    fell: float = 0.0
    """The EAD of the exposures whose LGD fell, and below of those whose LGD moved at all."""
    moved: float = 0.0
    largest_eads: list[float] = field(default_factory=list)
    largest_falls: list[float] = field(default_factory=list)
    examples: list[Example] = field(default_factory=list)
    drift: float = 0.0
    """The moves of all the rows, added up."""

    @property
    def obligors(self) -> int:
        """An obligor's facilities are repaid and default together. One with no name counts alone."""
        return self.exposures if self.exposures > SURELY_MANY else len(self.named) + self.unnamed

    @property
    def ead_of_many(self) -> float:
        """Without the few largest exposures, to which anything may happen on any day."""
        return self.ead - sum(self.largest_eads)

    @property
    def fell_of_many(self) -> float:
        return self.fell - sum(self.largest_falls)

    def add(self, other: "Tally") -> None:
        """`other` is about other exposures."""
        for name in ("among", "rows", "against", "exposures", "unnamed", "ead", "fell", "moved", "drift"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.named = self.named | other.named if self.exposures <= SURELY_MANY else set()
        self.largest_eads = sorted(self.largest_eads + other.largest_eads, reverse=True)[:A_FEW]
        self.largest_falls = sorted(self.largest_falls + other.largest_falls, reverse=True)[:A_FEW]
        examples = self.examples + other.examples
        self.examples = sorted(examples, key=lambda each: (-each.ead, each.key, each.row))[:EXAMPLES]


class ShardChanges(BaseModel):
    """Those of one shard, as the task that scores it hands them to the audit."""

    model_config = ConfigDict(defer_build=True, ser_json_inf_nan="constants")

    tallies: list[tuple[Subject, Tally]] = []
    sizes: list[tuple[Subject, int]] = []
    """The rows of each group."""
    hits: list[tuple[Subject, str, int]] = []
    """Those of them that changed, with the column that makes the group. Not every one has a tally."""
    expected: list[tuple[str | None, str, float]] = []
    last_known_ead: dict[str, float] = {}


class Counts:
    """Those of a whole book."""

    def __init__(self) -> None:
        self._tallies: dict[Subject, Tally] = defaultdict(Tally)
        self._sizes, self._hits = Counter[Subject](), Counter[tuple[Subject, str]]()

    def add(self, changes: ShardChanges) -> set[Subject]:
        """Returns the groups that have changed there, and that have no tally."""
        for subject, tally in changes.tallies:
            self._tallies[subject].add(tally)
        self._sizes.update(dict(changes.sizes))
        self._hits.update({(subject, family): rows for subject, family, rows in changes.hits})
        return {subject for subject, _, _ in changes.hits} - {subject for subject, _ in changes.tallies}

    def notable(self) -> set[Subject]:
        families = defaultdict(list)
        for (subject, family), rows in self._hits.items():
            if rows > NOTABLE * self._sizes[replace(subject, detail="")]:
                families[replace(subject, group=family, detail="")].append((-rows, subject.name, subject))
        return {
            each[2] for own in families.values() for each in sorted(own, key=lambda one: one[:2])[:GROUPS]
        }

    def tallies(self, notable: set[Subject]) -> dict[Subject, Tally]:
        found: dict[Subject, Tally] = {}
        for subject, tally in self._tallies.items():
            if subject.kind == SWAPPED:
                found |= self._as_swap(subject, tally)
            elif not subject.group:
                found[subject] = tally
            elif subject in notable:
                found[subject] = replace(tally, among=self._sizes[replace(subject, detail="")])
        return found

    def _as_swap(self, subject: Subject, tally: Tally) -> dict[Subject, Tally]:
        """It is one if many of a column's values have changed, and most of them to those of another."""
        changed = self._tallies[replace(subject, detail="", source=None)]
        taken = self._tallies[replace(subject, source=None)]
        if (
            not subject.detail
            or changed.rows < max(0.1 * changed.among, 2)
            or taken.rows <= 0.8 * changed.rows
        ):
            return {}
        return {subject: replace(tally, among=self._tallies[replace(subject, detail="")].among)}
