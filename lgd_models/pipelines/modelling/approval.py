"""What someone should know before approving a version."""

from datetime import date

from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.modelling.card import cautions
from lgd_models.reports.formats import some_dates
from lgd_models.warehouse import dates, lookups


def approval_warnings(site: Installation, label: str, effective_from: date) -> list[str]:
    """None of them refuses the approval."""
    version = site.registry.get(label)
    left_out = [version.policy.left_out] if version.policy.left_out else []
    return [*_reaching_back(site, label, effective_from), *cautions(version), *left_out]


def _reaching_back(site: Installation, label: str, effective_from: date) -> list[str]:
    with site.warehouse.read() as connection:
        published, states = lookups.versions_by_date(connection), dates.published(connection)
    without = [day for day, labels in published.items() if label not in labels]
    changed = site.registry.in_force_if_approved(label, effective_from, without)
    if not changed:
        return []
    final = [day for day in changed if states[day].state == "final"]
    said = (
        f"From {effective_from}, {label} reaches back to published dates: {some_dates(changed, 31)}. "
        "They keep their scores until they are restated, and would then be scored with it."
    )
    return [
        said + (f" These are final, and would have to be reopened: {some_dates(final)}." if final else "")
    ]
