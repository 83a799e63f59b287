"""Scores a date with a candidate beside the versions in force. Publishes and records nothing."""

import logging
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path

import pandas as pd

from lgd_models.analysis import aggregates
from lgd_models.analysis.impact import compare, materiality, read_shocks, shocked
from lgd_models.config.feed_schema import FEEDS
from lgd_models.config.home import Home
from lgd_models.errors import Blocked, UsageError
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.pull import pull_feed
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.night.pull import earlier_rates, pull_feeds
from lgd_models.pipelines.runs.stored_run import StoredRun, previous_run
from lgd_models.quality.gx import suites
from lgd_models.quality.partitions.steps import validated_books
from lgd_models.quality.validation import Terms, macro_names
from lgd_models.registry.version import Version
from lgd_models.reports.blocks import as_text
from lgd_models.reports.impact import Impact, impact_blocks
from lgd_models.scoring import waterfall
from lgd_models.scoring.needs import feed_columns
from lgd_models.scoring.scope import would_tie
from lgd_models.values import name_key
from lgd_models.warehouse import lookups, runs

log = logging.getLogger(__name__)

Rules = Mapping[str, list[suites.Rule]]


def impact_text(home: Home, version: str, as_of: date | None = None) -> str:
    """What an approver reads, by default for the latest published date."""
    with Installation(home) as site:
        with site.warehouse.read() as connection:
            latest = lookups.latest_published(connection, 1)
        if as_of is None and not latest:
            return "No date is published yet, so there is nothing to compare this version with."
        try:
            return as_text(impact_blocks(impact(site, version, as_of or latest[0].as_of_date)))
        except Blocked as error:
            return f"With {version} in force, the night would be blocked:\n{error}"


def impact(site: Installation, label: str | None, as_of: date, shocks: Sequence[str] = ()) -> Impact:
    """A published date is scored from its archive, and any other from its feeds."""
    if label is None and not shocks:
        raise UsageError("There is nothing to compare. Name a version as NAME@N, a --shock, or both.")
    candidate = None if label is None else site.registry.get(label)
    with site.warehouse.read() as connection:
        row = runs.published(connection, as_of)
    run = StoredRun(site, row) if row else None
    before = run.versions if run else site.registry.in_force(as_of)
    if not before:
        raise Blocked(f"No approved version is in force on {as_of} to compare with. Choose a later date.")
    after, notes = _once_approved(candidate, before) if candidate else (before, [])
    sizes = read_shocks(shocks, after)

    log.info("Scoring %s with %s", as_of, ", ".join(version.label for version in after))
    with _feeds(site, as_of, run, [*before, *after]) as (archives, rules, terms):
        notes += _caveats(candidate, before, archives) if candidate else []

        def scored(versions: Sequence[Version], changes: Mapping[str, float]) -> Iterator[pd.DataFrame]:
            for book in validated_books(archives, rules, replace(terms, versions=versions)):
                yield waterfall.score(shocked(book, versions, changes), versions).scores

        published = (run.scores(shard).to_pandas() for shard in run.shards) if run else scored(before, {})
        comparison = compare(zip(published, scored(after, sizes), strict=True), before, after)
    if candidate and candidate.label not in comparison.scored_by:
        notes.append(f"{label} would cover no exposure of this date: check its scope.")
    return Impact(
        as_of=as_of,
        run_id=run.run_id if run else None,
        reporting_currency=terms.reporting_currency,
        synthetic=run.row.synthetic if run else site.home.settings.synthetic,
        candidate=label,
        versions_before=[version.label for version in before],
        versions_after=[version.label for version in after],
        shocks=sizes,
        notes=notes,
        comparison=comparison,
        materiality=None if sizes else materiality(comparison),
    )


def figures_from_feeds(site: Installation, as_of: date) -> aggregates.Figures:
    """What a run of the date would publish now, with the versions in force. No gate is tried."""
    versions = site.registry.in_force(as_of)
    if not versions:
        raise Blocked(f"No approved version is in force on {as_of}. Approve one from that date.")
    with _feeds(site, as_of, None, versions) as feeds:
        scored = (waterfall.score(book, versions).scores for book in validated_books(*feeds))
        return aggregates.Figures.of(pd.DataFrame([aggregates.amounts(each).sum() for each in scored]).sum())


def _caveats(candidate: Version, before: Sequence[Version], archives: Mapping[str, Archive]) -> Iterator[str]:
    label, regime = candidate.label, candidate.policy.regime
    if absent := [name for name in feed_columns(candidate) if not archives["exposures"].resolve(name)]:
        yield f"The exposures feed of this date lacks what {label} reads: {', '.join(absent)}."
    for version in before:
        if version.name == candidate.name and version.policy.regime != regime:
            yield f"The regime changes from {version.policy.regime or 'none'} to {regime or 'none'}."
    for feed, archive in archives.items() if regime else ():
        dropped = set(map(name_key, archive.extract.unused))
        if lost := [name for name in FEEDS[feed].under_regime if name_key(name) in dropped]:
            yield (
                f"The release that archived this date's {feed} did not keep {', '.join(lost)}, which the "
                "regime reads. For the full effect, choose a date that is not yet published."
            )


def _todays_rules(run: StoredRun, home: Home) -> Rules:
    """A candidate will meet today's built-in rules, which know more. The home's own stay as they were."""
    return {
        name: [
            *(rule for rule in suites.read(name, home.folder) if not rule.added),
            *(rule for rule in archived if rule.added),
        ]
        for name, archived in run.suites.items()
    }


def _once_approved(candidate: Version, in_force: Sequence[Version]) -> tuple[list[Version], list[str]]:
    """It replaces the version of its own name. It comes last, which is where a tie of scopes goes."""
    others = [version for version in in_force if version.name != candidate.name]
    notes = [
        f"{candidate.label} and {other.label} cover some exposures with equal right, so approval is "
        f"refused until {other.label} is retired. Here {candidate.label} takes those exposures."
        for other in others
        if would_tie(candidate.policy, other.policy)
    ]
    return [*others, candidate], notes


@contextmanager
def _feeds(
    site: Installation, as_of: date, run: StoredRun | None, versions: Sequence[Version]
) -> Iterator[tuple[dict[str, Archive], Rules, Terms]]:
    home, settings = site.home, site.home.settings
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="lgd-")))
        if run:
            archives, terms = stack.enter_context(run.archives()), run.terms(versions)
            rules = dict(_todays_rules(run, home))
            # A night archives the macro feed only where a version in force reads it.
            wanted = macro_names(versions) and "macro" in settings.feeds.keys() - archives.keys()
            pulled = [pull_feed(home, "macro", as_of, folder)] if wanted else []
        else:
            log.info("Reading the feeds of %s", as_of)
            previous, archives, rules = previous_run(site, as_of), {}, {}
            pulling = pull_feeds(site, as_of, versions, previous, folder)
            pulled = [feed.result() for feed in pulling.values()]
            rates, shard_rows = earlier_rates(site, previous), settings.staging.shard_rows
            terms = Terms(as_of, settings.reporting_currency, settings.quality, rates, versions, shard_rows)
        yield (
            archives | {extract.feed: Archive(folder, extract) for extract in pulled},
            rules | {extract.feed: suites.read(extract.feed, home.folder) for extract in pulled},
            terms,
        )
