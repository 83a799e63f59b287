"""[governance]: who may decide, and which names are one person's."""

import unicodedata
from typing import Self

from pydantic import model_validator

from lgd_models.config.documents import Section
from lgd_models.errors import Refused, UsageError


class GovernanceSettings(Section):
    approvers: list[str] = []
    """Who may approve or reject a model, and sign off, reopen or withdraw a date. With none, anyone may."""
    aliases: dict[str, list[str]] = {}
    """Each person's other names, such as the login in Airflow of someone who also uses the command line."""

    @model_validator(mode="after")
    def _one_person_to_a_name(self) -> Self:
        owners: dict[str, str] = {}
        for person, others in self.aliases.items():
            for name in (person, *others):
                if (owner := owners.setdefault(_letters(name), person)) != person:
                    raise ValueError(
                        f'aliases gives the name "{name}" to both {owner} and {person}. '
                        "List all of a person's names under one key."
                    )
        return self

    def same_person(self, one: str, other: str) -> bool:
        return self._person(one) == self._person(other)

    def may_decide(self, name: str) -> bool:
        return not self.approvers or any(self.same_person(name, each) for each in self.approvers)

    def check_approver(self, name: str, deed: str) -> None:
        check_named(name)
        if not self.may_decide(name):
            raise Refused(
                f"{name} may not {deed}. Ask one of the approvers under [governance] in lgd.toml: "
                f"{', '.join(self.approvers)}."
            )

    def _person(self, name: str) -> str:
        for person, others in self.aliases.items():
            if _letters(name) in map(_letters, others):
                return _letters(person)
        return _letters(name)


def check_named(by: str) -> None:
    if not _letters(by):
        raise UsageError("--by is empty. Name the person who does this.")


def _letters(name: str) -> str:
    """Case, spacing and invisible characters do not make a second pair of eyes."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return "".join(sign for sign in plain if unicodedata.category(sign)[0] not in "CZ")
