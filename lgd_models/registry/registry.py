"""Adds model versions, and records who approved, rejected or retired them."""

import re
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from datetime import UTC, date, datetime
from typing import Any

import pandas as pd
import sqlalchemy as sa

from lgd_models.config.documents import unknown
from lgd_models.config.governance import GovernanceSettings, check_named
from lgd_models.errors import Refused, UsageError
from lgd_models.estimators.predictor import Predictor
from lgd_models.registry import approvals, artefact
from lgd_models.registry.approvals import Event
from lgd_models.registry.version import POLICY_FILE, Version
from lgd_models.scoring.downturn import check_macro_values
from lgd_models.scoring.policy import Policy
from lgd_models.warehouse import models
from lgd_models.warehouse.connection import Warehouse
from lgd_models.warehouse.store import Store

_NAME = re.compile(r"\w[\w.+-]{0,63}")


def check_name_and_author(name: str, by: str) -> None:
    """Lets a command fail before it has spent minutes on training."""
    if not _NAME.fullmatch(name):
        raise UsageError(f'"{name}" cannot name a model. Use up to 64 letters, digits and the signs _ . + -')
    check_named(by)


class Registry:
    def __init__(
        self, warehouse: Warehouse, store: Store, governance: GovernanceSettings | None = None
    ) -> None:
        self._warehouse, self._store = warehouse, store
        self._governance = governance or GovernanceSettings()

    def add(
        self,
        name: str,
        predictor: Predictor,
        policy_text: str,
        *,
        by: str,
        estimator: str,
        examples: pd.DataFrame | None = None,
        details: Mapping[str, Any] | None = None,
        evidence: Mapping[str, bytes] | None = None,
    ) -> Version:
        """The next version of `name`. `examples` give the canaries; `evidence` is further files to keep."""
        check_name_and_author(name, by)
        check_macro_values(predictor, Policy.parse(policy_text, "The policy"))
        files = {
            **(evidence or {}),
            **artefact.to_files(predictor, examples),
            POLICY_FILE: policy_text.encode(),
        }
        with self._warehouse.write(lock="models") as connection:
            number = models.last_number(connection, name) + 1
            label, folder = f"{name}@{number}", f"models/{name}/{number}"
            if self._store.exists(folder):
                # Left by a killed command, or by another warehouse that used this home: not ours to replace.
                folder += f"-{uuid.uuid4().hex[:8]}"
            event = Event(label, "registered", by.strip(), None, None, datetime.now(UTC))
            row = {
                "model_version": label,
                "name": name,
                "version": number,
                "estimator": estimator,
                "author": event.actor,
                "created_at": event.recorded_at,
                "policy": policy_text,
                "folder": folder,
                "files": {file: self._store.write(f"{folder}/{file}", data) for file, data in files.items()},
                "libraries": artefact.libraries(),
                "details": dict(details or {}),
            }
            models.add_version(connection, row)
            models.add_event(connection, asdict(event))
        return self.get(label)

    def versions(self) -> list[Version]:
        with self._warehouse.read() as connection:
            return list(self._read(connection)[0].values())

    def get(self, label: str) -> Version:
        with self._warehouse.read() as connection:
            return _find(self._read(connection)[0], label)

    def in_force(self, as_of: date) -> list[Version]:
        with self._warehouse.read() as connection:
            versions, events = self._read(connection)
        return [versions[label] for label in approvals.in_force(events, as_of)]

    def in_force_if_approved(self, label: str, effective_from: date, days: Iterable[date]) -> list[date]:
        """Those of `days` on which the version would be in force, once it is approved from that date."""
        with self._warehouse.read() as connection:
            events = [*self._read(connection)[1], _approval(label, effective_from)]
        return [day for day in days if label in approvals.in_force(events, day)]

    def check_approval(self, label: str, effective_from: date) -> None:
        """Raises what `approve` would, whoever gave the approval, and records nothing."""
        with self._warehouse.read() as connection:
            _check_outcome(*self._read(connection), _approval(label, effective_from))

    def approve(self, label: str, by: str, effective_from: date, reason: str | None = None) -> None:
        self._record(Event(label, "approved", by.strip(), effective_from, reason, datetime.now(UTC)))

    def reject(self, label: str, by: str, reason: str | None = None) -> None:
        """Puts a refusal on record. It does not end an earlier approval: `retire` does."""
        self._record(Event(label, "rejected", by.strip(), None, reason, datetime.now(UTC)))

    def retire(self, label: str, by: str, effective_from: date | None, reason: str | None = None) -> None:
        self._record(Event(label, "retired", by.strip(), effective_from, reason, datetime.now(UTC)))

    def _record(self, event: Event) -> None:
        check_named(event.actor)
        with self._warehouse.write(lock="models") as connection:
            versions, events = self._read(connection)
            if event.event != "retired":
                self._check_four_eyes(_find(versions, event.model_version), event.actor)
            _check_outcome(versions, events, event)
            models.add_event(connection, asdict(event))

    def _check_four_eyes(self, version: Version, by: str) -> None:
        if self._governance.same_person(by, version.author):
            raise Refused(
                f"{version.author} is the author of {version.label}. Someone else must decide on it."
            )
        self._governance.check_approver(by, f"decide on {version.label}")

    def _read(self, connection: sa.Connection) -> tuple[dict[str, Version], list[Event]]:
        events = [Event(**row) for row in models.events(connection)]
        versions = [
            Version(
                label=row["model_version"],
                name=row["name"],
                number=row["version"],
                estimator=row["estimator"],
                author=row["author"],
                created_at=row["created_at"],
                policy_text=row["policy"],
                folder=row["folder"],
                files=row["files"],
                libraries=row["libraries"],
                details=row["details"],
                events=[event for event in events if event.model_version == row["model_version"]],
                store=self._store,
            )
            for row in models.versions(connection)
        ]
        return {version.label: version for version in versions}, events


def _find(versions: Mapping[str, Version], label: str) -> Version:
    if label not in versions:
        raise UsageError(
            f"There is an {unknown('model version', label, versions)} lgd model list shows them all."
        )
    return versions[label]


def _approval(label: str, effective_from: date) -> Event:
    """One that is only being considered."""
    return Event(label, "approved", "", effective_from, None, datetime.now(UTC))


def _check_outcome(versions: Mapping[str, Version], events: Sequence[Event], event: Event) -> None:
    version = _find(versions, event.model_version)
    if event.event == "approved":
        if other := version.details.get("predicts"):
            raise Refused(
                f"{version.label} predicts {other}, not total LGD, so it cannot score a book. "
                "Train a version on the realised LGD."
            )
        _ = version.predictor
    policies = {label: other.policy for label, other in versions.items()}
    if tie := approvals.first_tie([*events, event], policies):
        raise Refused(
            "From {} both {} and {} would cover some exposures, and neither scope wins the tie. "
            "Retire one of them from that date, or give them scopes that do not overlap.".format(*tie)
        )
