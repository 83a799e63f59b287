"""Looks whether a night's feeds have arrived."""

from datetime import date

from lgd_models.feeds.pull import missing
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.night.pull import needed_feeds


def wait_for_feeds(site: Installation, as_of: date) -> list[str]:
    """One look: what the night needs and is not there yet. Between looks the caller waits."""
    home, needed = site.home, needed_feeds(site, site.registry.in_force(as_of))
    feeds, zone = home.settings.feeds, home.settings.timezone
    absent = (missing(name, feeds[name], as_of, home.folder, zone) for name in needed)
    return [what for what in absent if what]
