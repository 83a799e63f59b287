"""What the gates made of a run, as it is stored with it."""

from pydantic import BaseModel, ConfigDict, Field

from lgd_models.pipelines.runs.stored_run import StoredRun
from lgd_models.quality.change.history import Memory
from lgd_models.quality.incidents import Incident

REVIEW_FILE, SET_ASIDE_FILE = "validation/review.json", "validation/set-aside.parquet"


class ReviewRecord(BaseModel):
    model_config = ConfigDict(defer_build=True)

    incidents: list[Incident] = []
    memory: Memory = Field(default_factory=Memory)
    warehouse: str | None = None
    """A hash of its address. With `files_at` it tells a second home from one moved or copied whole."""
    files_at: str | None = None

    @classmethod
    def of(cls, run: StoredRun) -> "ReviewRecord":
        """Empty for a run that did not reach its audit, or that was stored before there were reviews."""
        return cls.model_validate_json(run.read(REVIEW_FILE)) if REVIEW_FILE in run.files else cls()


def incidents_of(run: StoredRun) -> list[Incident]:
    """The gravest first. A failed run keeps no files once its date is run again, and a blocked one does."""
    kept = run.row.status == "blocked" or not (run.row.discarded or run.row.status == "abandoned")
    return ReviewRecord.of(run).incidents if kept else []
