"""Sorts a share of the archived rows into the partitions, on any machine."""

from lgd_models.pipelines.runs.stored_run import StoredRun


def split(run: StoredRun, share: int) -> None:
    """There are as many shares as partitions."""
    if not (steps := run.validation).is_planned():
        return
    plan = steps.plan
    for number in range(share, len(plan.stretches), max(len(plan.partitions), 1)):
        with run.site.store.open(f"{run.folder}/feeds/{steps.file_of(plan.stretches[number])}") as file:
            steps.split(number, file)
