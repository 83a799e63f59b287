"""The LGD pages that report on runs, models and backtests, each a whole HTML document with relative links."""

from collections.abc import Iterator, Sequence
from datetime import date
from zoneinfo import ZoneInfo

from lgd_models.config.documents import unknown
from lgd_models.config.home import Home
from lgd_models.errors import UsageError
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.modelling.card import card
from lgd_models.pipelines.modelling.registration import scope_text, summaries
from lgd_models.pipelines.reporting import explanation, report, run_findings
from lgd_models.pipelines.runs.stored_run import StoredRun
from lgd_models.reports import listings, nightly
from lgd_models.reports.blocks import Banner, Block, Field, Form, Hyperlink, Links, Text, as_html
from lgd_models.reports.explanation import explanation_blocks, history_blocks, suggestions
from lgd_models.reports.findings import findings_page, pages_of
from lgd_models.reports.spreadsheet import csv_pieces
from lgd_models.reports.visitor import ApprovalRequest
from lgd_models.warehouse import lookups
from lgd_models.warehouse.backtests import lights, verdicts

HISTORY_DATES = 12


def nightly_report(home: Home, as_of: date | None = None) -> str:
    with Installation(home) as site:
        as_of = as_of or latest_date(site)
        if as_of is None:
            return nothing_yet(home, "Nightly report")
        run = report.reported_run(site, as_of)
        return nightly.page(report.report(run), f"data-docs/{run.run_id}/index.html", in_ui=True)


def findings(
    home: Home, as_of: date | None = None, run_id: int | None = None, rule: str | None = None, page: int = 1
) -> str:
    """Those of a date's newest run, which may be a blocked one."""
    with Installation(home) as site:
        with site.warehouse.read() as connection:
            newest = lookups.newest_run(connection, home.today(), as_of)
        if run_id is None and newest is None:
            if as_of is None:
                return nothing_yet(home, "Data findings")
            raise UsageError(f"{as_of} has not been run. The overview lists the recent runs.")
        run = StoredRun(site, newest) if run_id is None and newest else StoredRun.get(site, run_id or 0)
        kinds = run_findings.ranked_kinds(run)
        if rule is not None and not 1 <= page <= pages_of(kinds, rule):
            raise UsageError(f'Run {run.run_id} has no page {page} of findings of the rule "{rule}".')
        listed = run_findings.examples(run) if rule is None else run_findings.of_rule(run, rule, page)
        with site.warehouse.read() as connection:
            others = [(row.run_id, row.status) for row in lookups.runs_of(connection, run.as_of)]
        return findings_page(explanation.facts(run), others, kinds, listed, rule, page)


def findings_csv(home: Home, run_id: int, rule: str | None = None) -> Iterator[bytes]:
    with Installation(home) as site:
        run = StoredRun.get(site, run_id)
        found = run_findings.ranked(run).assign(as_of_date=run.as_of, run_id=run_id)
    return csv_pieces([found if rule is None else found[found["rule"] == rule]])


def models(home: Home, requests: Sequence[ApprovalRequest] = ()) -> str:
    with Installation(home) as site:
        versions = [each | {"scope": scope_text(each["scope"])} for each in summaries(site, home.today())]
        events = [event for version in site.registry.versions() for event in version.events]
    blocks = listings.model_blocks(versions, events, requests, ZoneInfo(home.settings.timezone))
    return as_html("Models", blocks, home.settings.synthetic)


def model(home: Home, version: str) -> str:
    with Installation(home) as site:
        return card(site, version)


def backtests(home: Home) -> str:
    with Installation(home) as site, site.warehouse.read() as connection:
        blocks = listings.backtest_blocks(verdicts(connection), lights(connection))
    return as_html("Backtests", blocks, home.settings.synthetic)


def backtest(home: Home, quarter: str) -> str:
    with Installation(home) as site:
        with site.warehouse.read() as connection:
            stored = {verdict.quarter: verdict.report for verdict in verdicts(connection)}
        if quarter not in stored:
            raise UsageError(f"There is no backtest of this {unknown('quarter', quarter, stored)}")
        return site.store.read(stored[quarter]).decode()


def exposure(home: Home, exposure_id: str | None = None, as_of: date | None = None) -> str:
    with Installation(home) as site:
        as_of = as_of or latest_date(site)
        if as_of is None:
            return nothing_yet(home, "Find an exposure")
        fields = [
            Field("exposure_id", "Exposure", exposure_id or ""),
            Field("as_of", "As of", str(as_of), "date"),
        ]
        blocks: list[Block] = [Form("exposure", fields, "Find")]
        if not exposure_id or not exposure_id.strip():
            by_obligor = [Field("obligor", "Obligor", ""), Field("as_of", "", str(as_of), "hidden")]
            blocks += [
                Text("Give an exposure's identifier, or how it begins, to see how its LGD came about."),
                Form("scores", by_obligor, "List its exposures"),
            ]
        else:
            blocks += _answer(site, exposure_id, as_of)
    return as_html("Find an exposure", blocks, home.settings.synthetic)


def data_docs(home: Home, run_id: int, path: str) -> bytes:
    if path != "index.html":
        raise UsageError("The Data Docs of a run are one page, index.html.")
    with Installation(home) as site:
        return report.data_docs(StoredRun.get(site, run_id))


def _answer(site: Installation, exposure_id: str, as_of: date) -> list[Block]:
    """What went wrong is said under the form, so that it can be corrected there."""
    try:
        found = explanation.explain(StoredRun.published(site, as_of), exposure_id)
    except explanation.NoSuchExposure as error:
        return suggestions(exposure_id, as_of, error.similar)
    except UsageError as error:
        return [Banner("amber", str(error))]
    with site.warehouse.read() as connection:
        dates = lookups.latest_published(connection, HISTORY_DATES, as_of)
        history = [lookups.score(connection, run, found.score["exposure_id"]) for run in dates]
    links = [Hyperlink.to("Its LGD over time", "history", exposure_id=found.score["exposure_id"])]
    if obligor := found.score["obligor_id"]:
        links.append(Hyperlink.to("All exposures of its obligor", "scores", as_of=as_of, obligor=obligor))
    return [Links(links), *explanation_blocks(found), *history_blocks([score for score in history if score])]


def latest_date(site: Installation) -> date | None:
    with site.warehouse.read() as connection:
        latest = lookups.latest_published(connection, 1)
    return latest[0].as_of_date if latest else None


def nothing_yet(home: Home, title: str) -> str:
    said = Banner(
        "grey", "No date is published yet. Trigger the DAG lgd_nightly, or run lgd run --as-of DATE."
    )
    return as_html(title, [said], home.settings.synthetic)
