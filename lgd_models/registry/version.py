"""A model version: an estimator with its policy, which never changes."""

from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any

from lgd_models.errors import Refused
from lgd_models.estimators.predictor import Predictor
from lgd_models.registry import approvals, artefact
from lgd_models.scoring.policy import Policy
from lgd_models.warehouse.store import Store, sha256

POLICY_FILE = "policy.toml"


@dataclass(frozen=True)
class Version:
    label: str
    name: str
    number: int
    estimator: str
    author: str
    created_at: datetime
    policy_text: str
    folder: str
    files: dict[str, str]
    """The SHA-256 of each file."""
    libraries: dict[str, str]
    details: dict[str, Any]
    events: list[approvals.Event]
    store: Store = field(repr=False)

    @property
    def status(self) -> str:
        """candidate, approved, rejected or retired."""
        return approvals.status(self.events)

    @cached_property
    def policy(self) -> Policy:
        if sha256(self.policy_text.encode()) != self.files[POLICY_FILE]:
            raise Refused(f"The policy of {self.label} in lgd_models fails its hash. Restore the warehouse.")
        return Policy.parse(self.policy_text, f"The policy of {self.label}")

    @cached_property
    def predictor(self) -> Predictor:
        # Nothing scores from this copy of the policy, but someone who edits it must not think it did.
        self.read(POLICY_FILE)
        return artefact.from_files(self.label, self.files, self.read, self.libraries)

    def read(self, name: str) -> bytes:
        """One of its files, checked against its hash."""
        return self.store.read(f"{self.folder}/{name}", self.files[name])
