"""Findings as a data steward reads them: counted by rule, and each with its row of the source."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from lgd_models.findings import Consequence, Finding
from lgd_models.reports.blocks import (
    Banner,
    Block,
    Cell,
    Field,
    Form,
    Grid,
    Headline,
    Hyperlink,
    Light,
    Links,
    Text,
    as_html,
    spelled_out,
)
from lgd_models.reports.formats import amount
from lgd_models.reports.runs import RunFacts, caveats, origin

PAGE = 100
_LONGEST_VALUE = 200
_CONSEQUENCES = {
    "blocked": ("red", "Nothing was published."),
    "accepted": ("amber", "A gate was passed on someone's word."),
    "fallback": ("amber", "The exposure takes the fallback LGD."),
    "rejected": ("amber", "The row has no identifier, and is not scored."),
    "not_recognised": ("amber", "The collateral, guarantee or rate does not count."),
    "counted_once": ("grey", "The repeated row does not count."),
    "left_out": ("grey", "The row is not used."),
    "ignored": ("grey", "The override, collateral or guarantee does not apply."),
    "flagged": ("grey", "The row is used, and is worth a look."),
}


@dataclass(frozen=True)
class FindingKind:
    consequence: Consequence
    feed: str | None
    rule: str
    count: int
    ead: float | None = None
    """Of the exposures that they bear on. Like `new`, it is known only once the findings are ranked."""
    new: int | None = None


@dataclass(frozen=True)
class Listed:
    finding: Finding
    source: dict[str, str | None]
    """Its row as it was found, under the source's headings. Empty for a finding about a whole feed."""
    heading: str = ""
    """The source's name for the column at fault."""
    ead: float | None = None
    """Of the exposure that it bears on."""
    new: bool = True
    """The date before did not have it."""


def consequence(name: str) -> Light:
    return Light(spelled_out(name), _CONSEQUENCES[name][0])


def pages_of(kinds: Sequence[FindingKind], rule: str) -> int:
    return -(-sum(kind.count for kind in kinds if kind.rule == rule) // PAGE)


def counts(kinds: Sequence[FindingKind], run_id: int | None) -> Block:
    """With `run_id`, each rule links to its findings."""
    if not kinds:
        return Text("There are no findings.")
    ranked = kinds[0].new is not None
    rows: list[list[Cell]] = [
        [
            consequence(kind.consequence),
            kind.feed or "-",
            kind.rule
            if run_id is None
            else Hyperlink.to(kind.rule, "findings", run_id=run_id, rule=kind.rule),
            amount(kind.count),
            *((amount(kind.new), amount(kind.ead)) if ranked else ()),
            _CONSEQUENCES[kind.consequence][1],
        ]
        for kind in kinds
    ]
    figures = ["Findings", "New", "EAD at stake"] if ranked else ["Findings"]
    return Grid(["Consequence", "Feed", "Rule", *figures, "What it means"], f"lll{'r' * len(figures)}l", rows)


def messages(findings: Sequence[Finding]) -> Grid:
    rows: list[list[Cell]] = [
        [consequence(each.consequence), each.key or "-", each.message] for each in findings
    ]
    return Grid(["Consequence", "Key", "Finding"], "lll", rows)


def findings_page(
    run: RunFacts,
    of_the_date: Sequence[tuple[int, str]],
    kinds: Sequence[FindingKind],
    listed: Sequence[Listed],
    rule: str | None,
    page: int,
) -> str:
    only = {} if rule is None else {"rule": rule}
    links = [Hyperlink.to("Download as CSV", "findings.csv", run_id=run.run_id, **only)] if kinds else []
    links += [Hyperlink("Data Docs", f"data-docs/{run.run_id}/index.html")]
    links += [
        Hyperlink.to(f"Run {n} ({status})", "findings", run_id=n)
        for n, status in of_the_date
        if n != run.run_id
    ]
    blocks: list[Block] = [
        Form("findings", [Field("as_of", "As of", str(run.as_of_date), "date")], "Show"),
        *([Banner("green", f"Run {run.run_id} is published.")] if run.status == "published" else []),
        *caveats(run, Hyperlink.to("What to do", "day", as_of=run.as_of_date)),
        Text(origin(run), muted=True),
        Links(links),
        counts([kind for kind in kinds if rule in (None, kind.rule)], run.run_id),
    ]
    if rule is not None:
        blocks += _paging(run.run_id, rule, page, pages_of(kinds, rule))
    for (feed, name, outcome), group in groupby(listed, _kind_of):
        some = list(group)
        blocks += [Headline(f"{feed or 'The run'}: {name}"), *_with_sources(some, run)]
        every = sum(
            kind.count for kind in kinds if (kind.feed, kind.rule, kind.consequence) == (feed, name, outcome)
        )
        if rule is None and every > len(some):
            blocks.append(Links([Hyperlink.to(f"All {every:,}", "findings", run_id=run.run_id, rule=name)]))
    return as_html(f"Data findings, {run.as_of_date}", blocks, run.synthetic)


def _kind_of(each: Listed) -> tuple[str | None, str, str]:
    return each.finding.feed, each.finding.rule, each.finding.consequence


def _paging(run_id: int, rule: str, page: int, pages: int) -> list[Block]:
    near = {"Previous page": page - 1, "Next page": page + 1}
    links = [
        Hyperlink.to(t, "findings", run_id=run_id, rule=rule, page=n)
        for t, n in near.items()
        if 1 <= n <= pages
    ]
    return [
        Text(f"Page {page} of {pages:,}."),
        Links([Hyperlink.to("All rules", "findings", run_id=run_id), *links]),
    ]


def _with_sources(listed: Sequence[Listed], run: RunFacts) -> Iterator[Block]:
    def key(finding: Finding) -> Cell:
        if finding.feed in ("exposures", "overrides") and finding.key and run.status == "published":
            return Hyperlink.to(finding.key, "exposure", exposure_id=finding.key, as_of=run.as_of_date)
        return finding.key or "-"

    rows: list[list[Cell]] = [
        [
            *(consequence(each.finding.consequence), key(each.finding), amount(each.ead)),
            *(Light("new", "blue") if each.new else "long-standing", each.finding.message),
        ]
        for each in listed
    ]
    yield Grid(["Consequence", "Key", "EAD", "Age", "Finding"], "llrll", rows)
    sourced = [each for each in listed if each.source]
    if not sourced:
        return
    # The columns at fault come first, since a wide row runs off the page.
    headings = sorted(sourced[0].source, key=lambda name: all(each.heading != name for each in sourced))
    marked = {
        (n, headings.index(each.heading) + 1) for n, each in enumerate(sourced) if each.heading in headings
    }
    found = [[str(each.finding.row), *(_brief(each.source[name]) for name in headings)] for each in sourced]
    yield Grid(["Source row", *headings], "r" + "l" * len(headings), found, marked=frozenset(marked))


def _brief(value: str | None) -> str:
    return value[:_LONGEST_VALUE] + "…" if value and len(value) > _LONGEST_VALUE else value or ""
