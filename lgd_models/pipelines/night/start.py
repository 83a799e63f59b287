"""Where workers share a night: opens its run, and says which sources can be pulled side by side."""

from datetime import date

from lgd_models.errors import LgdError, Unavailable
from lgd_models.feeds.pull import SourceName, source_groups
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.night.pull import needed_feeds, new_run


def start(
    site: Installation, as_of: date, *, by: str, restate: str | None, accept: str | None
) -> tuple[int, list[list[SourceName]]] | None:
    """None where the night cannot go on. It is for `pull` to say why, and to put that on record."""
    try:
        if not (versions := site.registry.in_force(as_of)):
            return None
        groups = source_groups(site.home, needed_feeds(site, versions), as_of)
        return new_run(site, as_of, by, restate, accept).run_id, groups
    except Unavailable:
        raise
    except LgdError:
        return None
