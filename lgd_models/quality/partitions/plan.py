"""What the steps of a validation hand on: the plan, and what each partition came to."""

from dataclasses import dataclass

from pydantic import BaseModel, ConfigDict

from lgd_models.errors import Blocked
from lgd_models.findings import Finding
from lgd_models.quality.inspection import FeedFacts
from lgd_models.quality.totals import Sums
from lgd_models.quality.validation import Shard
from lgd_models.quality.verdicts import Judged


class _Passed(BaseModel):
    model_config = ConfigDict(defer_build=True, ser_json_inf_nan="constants")


@dataclass(frozen=True)
class Stretch:
    """Consecutive rows of one source's archive file."""

    feed: str
    source: int
    start: int
    stop: int


class Block(_Passed):
    """A Blocked error, on its way to the step that raises it."""

    message: str
    findings: list[Finding]

    @classmethod
    def of(cls, error: Blocked) -> "Block":
        return cls(message=str(error), findings=list(error.findings))

    def error(self) -> Blocked:
        return Blocked(self.message, self.findings)


class Checked(_Passed):
    """What became of one partition's own rows. What is about a feed as a whole is the same in each."""

    block: Block | None = None
    shards: list[Shard] = []
    sums: Sums = {}
    ratios: dict[str, dict[float, int]] = {}
    judged: dict[str, list[Judged]] = {}
    about: dict[str, list[Finding]] = {}
    listed: list[str] = []
    """The feeds on whose rows it has findings."""
    files: dict[str, str] = {}
    """The SHA-256 of each file in which a shard was stored."""


class Plan(_Passed):
    """All that concerns the book as a whole, and is settled before any partition is checked."""

    reference: Checked
    """The exchange rates and the macro series, which are small and checked whole."""
    rates: dict[str, float] = {}
    macro: dict[str, float] = {}
    partitions: list[list[str]] = []
    """The lowest exposure_id of each shard of each partition."""
    stretches: list[Stretch] = []
    """None, if the book is one partition. That is read from the archive, and cuts its own shards."""
    facts: dict[str, FeedFacts] = {}

    def first_shard(self, partition: int) -> int:
        return sum(map(len, self.partitions[:partition]))

    def cuts(self, partition: int) -> list[str | None] | None:
        """Where each of a partition's shards starts, and where the last ends. None is the book's end."""
        if not self.stretches:
            return None
        every: list[str | None] = [*(first for firsts in self.partitions for first in firsts), None]
        return every[self.first_shard(partition) : self.first_shard(partition + 1) + 1]
