"""lgd check"""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING

import typer

from lgd_models.cli.app import AsOf, Json, app, open_home
from lgd_models.cli.printing import print_json, print_table, say
from lgd_models.errors import Blocked

if TYPE_CHECKING:
    from lgd_models.pipelines.night.feed_check import FeedCheck

_WIDEST = 32


@app.command()
def check(context: typer.Context, as_of: AsOf, as_json: Json = False) -> None:
    """Read and validate a date's feeds, storing nothing, and show how each column was understood."""
    home = open_home(context)
    from lgd_models.pipelines.night import dry_run

    result = dry_run.check(home, as_of)
    if as_json:
        print_json(asdict(result))
    else:
        for feed in result.feeds:
            _print_feed(feed)
        for text in (*(f"Would alert: {alert}" for alert in result.alerts), *result.changes):
            say(text)
        if not result.versions:
            say(f"No model version is in force on {as_of}. A run needs one, and its policy judges more.")
        if not result.validated:
            say("The feeds were not held against each other, since not all could be read.")
        if not result.blocks:
            say(f"Nothing in the feeds blocks {as_of}.")
    if result.blocks:
        raise Blocked("\n".join([f"A run of {as_of} would be blocked:", *result.blocks]))


def _print_feed(feed: "FeedCheck") -> None:
    for source in feed.sources or [feed]:
        _print_source(source)
    for found in feed.findings:
        first = "" if found.count == 1 else "The first: "
        say(f"{found.count:,} {found.consequence.replace('_', ' ')} by {found.rule}. {first}{found.first}")
    # What blocks the night is said once, at the end.
    for text in () if feed.nightly else feed.problems:
        say(text)
    say()


def _print_source(feed: "FeedCheck") -> None:
    from lgd_models.config.feeds import section

    title = f"{feed.feed}, {feed.name}" if feed.name else feed.feed
    title += "" if feed.nightly else " (not read by the night)"
    if feed.source is None:
        say(f"{title}: not read")
    else:
        say(f"{title}: {feed.source} ({'; '.join(feed.forms)})")
        kept = f", giving {feed.rows:,}" if feed.rows != feed.rows_read else ""
        say(f"Rows read: {feed.rows_read:,}{kept}")
    if feed.columns and feed.source is None:
        print_table(["column", "from"], ([each.name, each.heading or "a constant"] for each in feed.columns))
    elif feed.columns:
        print_table(
            ["column", "from", "read as", "example", "means", "empty", "unreadable"],
            (
                [each.name, each.heading, each.read_as, _short(each.example), _short(each.value)]
                + [None if count is None else f"{count:,}" for count in (each.empty, each.unreadable)]
                for each in feed.columns
            ),
        )
    for label, names in (("Not found", feed.not_found), ("Not used", feed.unused)):
        if names:
            say(f"{label}: {', '.join(names)}")
    if feed.suggested_columns:
        pairs = (
            f"{ours} = {json.dumps(theirs, ensure_ascii=False)}"
            for ours, theirs in feed.suggested_columns.items()
        )
        say(f"Going by the names alone, under {section(feed.feed, feed.name)}:")
        say(f"  columns = {{ {', '.join(pairs)} }}")
    for text in feed.notes:
        say(text)


def _short(text: str | None) -> str | None:
    return text and (text if len(text) <= _WIDEST else f"{text[: _WIDEST - 3]}...").replace("\n", " ")
