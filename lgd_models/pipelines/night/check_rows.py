"""Validates one partition and stores its shards, on any machine. What blocks is for `validate` to say."""

from lgd_models.pipelines.runs.stored_run import StoredRun


def check_rows(run: StoredRun, partition: int) -> None:
    steps = run.validation
    if steps.is_planned() and partition < len(steps.plan.partitions):
        steps.check(partition, run.write_book)
