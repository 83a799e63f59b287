"""The ways in which a job stops on purpose. Each has the exit status of the `lgd` command."""

from collections.abc import Sequence

from lgd_models.findings import Finding


class LgdError(Exception):
    """A stop whose message says where, what, and what to do."""

    exit_status = 1


class Unavailable(LgdError):
    """A passing fault, such as a dropped connection or a full disk. The only kind worth a retry."""


class UsageError(LgdError):
    """Wrong usage or configuration."""

    exit_status = 2


class Blocked(LgdError):
    """The data does not allow a result."""

    exit_status = 3

    def __init__(self, message: str, findings: Sequence[Finding] = ()) -> None:
        super().__init__(message)
        self.findings = tuple(findings)

    @classmethod
    def by(cls, *findings: Finding) -> "Blocked":
        """Blocked by findings whose messages say it all."""
        return cls("\n".join(finding.message for finding in findings), findings)


class Refused(LgdError):
    """An approval, a restatement or an integrity check does not allow it."""

    exit_status = 4


def in_airflow_terms(message: str) -> str:
    """A night's remedies name options of `lgd run`, which an operator in the Airflow UI does not have."""
    for name in ("restate", "accept"):
        if f"--{name} REASON" in message:
            message += f"\nIn Airflow, trigger lgd_nightly for this date with the reason in {name}."
    return message
