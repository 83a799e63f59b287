"""Archives one source, or all that share a database, on any machine."""

import logging
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from lgd_models.errors import LgdError, Unavailable
from lgd_models.feeds.pull import SourceName
from lgd_models.pipelines.night.pull import feed_pulls, is_to_compare, pulled_file
from lgd_models.pipelines.runs.stored_run import StoredRun, previous_run

log = logging.getLogger(__name__)


def pull_source(run: StoredRun, sources: Sequence[SourceName]) -> None:
    """Sources that cannot be pulled are left to `pull`, which names all that is wrong at once."""
    site, as_of = run.site, run.as_of
    versions, previous = site.registry.in_force(as_of), previous_run(site, as_of)
    feeds = list(dict.fromkeys(feed for feed, _ in sources))
    with TemporaryDirectory(prefix="lgd-", dir=run.work.local_folder()) as scratch:
        try:
            with feed_pulls(
                site, as_of, versions, previous, Path(scratch), is_to_compare(run), feeds
            ) as pulls:
                extracts = {source: pulls[source[0]].source(source[1]) for source in sources}
        except Unavailable:
            raise
        except (LgdError, LookupError) as error:
            log.warning("Left to the task pull: %s", error)
            return
        for name in (name for extract in extracts.values() for name in extract.files):
            site.store.move_in(Path(scratch, name), f"{run.folder}/feeds/{name}")
    for source, extract in extracts.items():
        run.work.put(pulled_file(run, source, versions, previous), extract.model_dump_json().encode())
        log.info("%s: %s rows", extract.source, f"{extract.rows:,}")
