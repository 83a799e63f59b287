from datetime import date
from itertools import count

import pytest

from lgd_models.config.feeds import FeedSettings
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.extract import Extract
from lgd_models.feeds.pull import pull


@pytest.fixture
def pulled(tmp_path):
    """Pulls a feed from text, bytes, or files that are already in tmp_path, as a night would."""
    numbers = count()

    def run(content=None, feed="exposures", *, as_of=date(2026, 9, 30), **given):
        more = {
            name: given.pop(name)
            for name in ("expected", "previous", "before", "snapshots", "timezone", "currency")
            if name in given
        }
        if content is not None:
            (tmp_path / "feed.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        own = given if "query" in given else {"path": "feed.csv", **given}
        settings = FeedSettings.model_validate(given.get("sources", own))
        folder = tmp_path / f"archive-{next(numbers)}"
        extract = pull(feed, settings, as_of, tmp_path, folder, **more)
        return Archive(folder, Extract.model_validate_json(extract.model_dump_json()))

    return run
