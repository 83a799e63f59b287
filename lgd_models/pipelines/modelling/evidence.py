"""A version's development evidence as files, which the registry keeps under their hashes."""

import io

import pandas as pd

from lgd_models.development.evidence import Evidence, Summary
from lgd_models.development.training_set import CASE_COLUMNS
from lgd_models.registry.version import Version

SUMMARY_FILE, CASES_FILE, DRIVERS_FILE = "evidence.json", "cases.parquet", "drivers.parquet"


def evidence_files(evidence: Evidence) -> dict[str, bytes]:
    return {
        SUMMARY_FILE: evidence.summary.model_dump_json(indent=1).encode(),
        CASES_FILE: evidence.cases.to_parquet(index=False),
        DRIVERS_FILE: evidence.drivers.to_parquet(index=False),
    }


def load_evidence(version: Version) -> Evidence | None:
    """None for a version that was registered from a file."""
    if SUMMARY_FILE not in version.files:
        return None
    cases, drivers = (pd.read_parquet(io.BytesIO(version.read(file))) for file in (CASES_FILE, DRIVERS_FILE))
    return Evidence(
        Summary.model_validate_json(version.read(SUMMARY_FILE)), cases.astype(CASE_COLUMNS), drivers
    )
