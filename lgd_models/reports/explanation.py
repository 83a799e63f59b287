"""One exposure's LGD, told for the terminal and for the page alike."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Any

from lgd_models.analysis.workings import Portion, Working
from lgd_models.findings import Finding
from lgd_models.reports.blocks import (
    Banner,
    Block,
    Cell,
    Grid,
    Headline,
    Hyperlink,
    Lines,
    Links,
    Text,
    Tiles,
)
from lgd_models.reports.findings import messages
from lgd_models.reports.formats import amount, percent, points
from lgd_models.reports.runs import RunFacts, caveats, moment, origin
from lgd_models.values import rounded

_METHODS = {
    "model": "from the model",
    "override": "from an override",
    "foundation": "the supervisory LGD",
    "fallback": "the fallback",
}
_STEPS = {
    "model": "Model",
    "bucket": "Bucket",
    "legal_risk": "Legal-risk add-on",
    "default_factor": "Default factor",
    "cap": "Cap",
    "best_estimate": "Best estimate",
    "downturn": "Downturn add-on",
    "moc": "Margin of conservatism",
    "override": "Override",
    "floor": "Floor",
    "elbe": "At least the ELBE",
}


@dataclass(frozen=True)
class Unrecognised:
    """A link or a guarantee that did not count, with its values as they were found."""

    feed: str
    row: int
    key: str | None
    kind: str | None
    amount: str | None
    currency: str | None
    why: list[str]


@dataclass
class Explanation:
    """Amounts are in the reporting currency."""

    score: dict[str, Any]
    capital: dict[str, Any]
    """The columns that lgd_capital adds. All are empty for a run from before there were any."""
    run: RunFacts
    exposure: dict[str, Any]
    collateral: list[dict[str, Any]]
    guarantees: list[dict[str, Any]]
    not_recognised: list[Unrecognised]
    override: dict[str, Any] | None
    findings: list[Finding]
    ended: list[dict[str, Any]] = field(default_factory=list)
    """Protection whose maturity_date has passed."""
    sources: dict[str, str] = field(default_factory=dict)
    """Under a regime, the article behind each figure of protection."""
    why_foundation: str | None = None
    model: dict[str, Any] | None = None
    drivers: dict[str, Any] = field(default_factory=dict)
    limits: dict[str, float] = field(default_factory=dict)
    path: list[str] = field(default_factory=list)
    steps: list[Working] = field(default_factory=list)
    portions: list[Portion] = field(default_factory=list)
    """Of the floor or, for a foundation row, of the LGD itself."""
    reproduced: bool | None = None
    """Whether scoring it again gives the published row. None where its model no longer loads."""
    warnings: list[str] = field(default_factory=list)


def explanation_document(found: Explanation) -> dict[str, Any]:
    """What `lgd explain --json` prints: the published row, and then the workings."""
    document = asdict(found)
    return {**document.pop("score"), **document}


def explanation_blocks(found: Explanation) -> list[Block]:
    return [
        *_headline(found),
        *_outcome(found),
        *_collateral(found),
        *_guarantees(found),
        *_cover(found),
        *_not_recognised(found.not_recognised),
        *_inputs(found),
        *_findings(found),
        *_record(found),
    ]


def history_blocks(scores: Sequence[Mapping[str, Any]]) -> list[Block]:
    rows: list[list[Cell]] = [
        [
            Hyperlink.to(
                each["as_of_date"], "exposure", exposure_id=each["exposure_id"], as_of=each["as_of_date"]
            ),
            *(each["method"], each["model_version"] or "-"),
            *(amount(each["ead"]), amount(each["net_collateral"]), percent(each["lgd_final"])),
        ]
        for each in scores
    ]
    header = ["As of", "Method", "Version", "EAD", "Net collateral", "LGD"]
    return [Headline("This date and those before it"), Grid(header, "lllrrr", rows)] if rows[1:] else []


def suggestions(exposure_id: str, as_of: date, similar: Sequence[str]) -> list[Block]:
    said = f'There is no exposure "{exposure_id}" on {as_of}.'
    if not similar:
        return [Banner("amber", f"{said} Case and leading zeros count. Check it, or try another date.")]
    links = [Hyperlink.to(each, "exposure", exposure_id=each, as_of=as_of) for each in similar]
    return [Banner("grey", f"{said} These are the first that begin with it:"), Links(links)]


def _headline(found: Explanation) -> Iterator[Block]:
    score, exposure, currency = found.score, found.exposure, found.run.reporting_currency
    yield Headline(f"Exposure {score['exposure_id']} on {score['as_of_date']}")
    yield from (Banner("red", warning) for warning in found.warnings)
    yield from caveats(found.run)
    ead = "not usable" if score["ead"] is None else currency
    if score["ead"] is not None and exposure["currency"] != currency:
        ead += (
            f", from {exposure['currency']} {amount(score['ead'] / exposure['rate'])} at {exposure['rate']:g}"
        )
    tiles = [
        ("Final LGD", percent(score["lgd_final"]), _METHODS[score["method"]]),
        ("EAD", amount(score["ead"]), ead),
    ]
    if score["defaulted"]:
        tiles.append(("ELBE", percent(score["elbe"]), f"in default since {exposure['default_date']}"))
    if score["risk_weight"] is not None:
        tiles.append(("Expected loss", amount(score["expected_loss"]), f"{currency}, indicative"))
        tiles.append(("Risk weight", percent(score["risk_weight"]), "indicative"))
    yield Tiles(tiles)


def _outcome(found: Explanation) -> Iterator[Block]:
    score = found.score
    yield Headline("How the LGD came about")
    if score["method"] == "fallback":
        whose = f"that of {score['model_version']}" if found.model else "the highest of the versions in force"
        yield Text(f"No model scored this exposure. It has the fallback LGD, {whose}, because:")
        yield Lines([each.message for each in found.findings if each.consequence == "fallback"])
        return
    if score["method"] == "foundation":
        yield Text(f"{found.why_foundation}, so no model or floor applies.")
        yield _portions(found.portions, "Supervisory LGD", score["lgd_final"])
        return
    rows = [[_STEPS[step.step], _own_figure(step), percent(step.lgd), step.why] for step in found.steps]
    rows.append(["Final LGD", "", percent(score["lgd_final"]), ""])
    yield Grid(["Step", "Figure", "LGD so far", "Why"], "lrrl", rows, total=True)
    if found.override:
        yield Headline("The override", minor=True)
        yield Text(
            "Approved by {approved_by}, in force up to and including {expires}: {reason}".format(
                **found.override
            )
        )
    if found.path:
        yield Headline(f"Through the model {score['model_version']}", minor=True)
        yield Lines(found.path)
    yield Headline("The floor", minor=True)
    yield (
        _portions(found.portions, "Floor", score["lgd_floor"])
        if found.portions
        else Text("The policy sets none here.")
    )


def _own_figure(step: Working) -> str:
    if step.step in ("legal_risk", "downturn", "moc"):
        return points(step.value)
    return {"default_factor": f"x {step.value:g}", "best_estimate": ""}.get(step.step, percent(step.value))


def _portions(portions: Sequence[Portion], name: str, whole: float) -> Grid:
    rows = [[each.part, percent(each.share), percent(each.lgd), each.source] for each in portions]
    return Grid(
        ["Part", "Share", name, "Source"],
        "lrrl",
        [*rows, ["Average", percent(1), percent(whole), ""]],
        total=True,
    )


def _collateral(found: Explanation) -> Iterator[Block]:
    yield Headline("Collateral")
    if not found.collateral:
        yield Text("None is recognised.")
        return
    rows = [
        [
            *(item["collateral_id"], item["collateral_type"], item["country"] or "-", item["currency"]),
            *(
                amount(item["market_value"]),
                percent(item.get("recovery_rate"), 1),
                amount(item["prior_liens"]),
            ),
            *(percent(item["share"]), amount(item.get("net_value"))),
        ]
        for item in found.collateral
    ]
    header = [
        "Item",
        "Type",
        "Country",
        "Held in",
        "Market value",
        "Recovery",
        "Prior liens",
        "Share",
        "Net value",
    ]
    yield Grid(header, "llllrrrrr", rows)
    currency, score = found.run.reporting_currency, found.score
    yield Text(
        f"In {currency}. Net value = share x (market value x recovery - prior liens), at least 0.", muted=True
    )
    if score["net_collateral"] and not score["coverage_ratio"]:
        least = percent(found.limits["min_coverage"])
        yield Text(
            f"Net collateral is under {least} of the EAD, so the model sees this exposure as unsecured."
        )
    elif score["coverage_ratio"] and rounded(score["coverage_ratio"]) >= rounded(
        found.limits["coverage_cap"]
    ):
        yield Text(f"The coverage ratio is at its cap, {found.limits['coverage_cap']:g}.")


def _guarantees(found: Explanation) -> Iterator[Block]:
    if found.guarantees:
        rows = [
            [each["guarantee_id"], each["guarantor_class"] or "-", each["currency"], amount(each["amount"])]
            for each in found.guarantees
        ]
        rows.append(["Counted, up to the EAD", "", "", amount(found.score["guaranteed"])])
        yield Headline("Guarantees")
        yield Grid(
            ["Guarantee", "Guarantor", "Given in", found.run.reporting_currency], "lllr", rows, total=True
        )


def _cover(found: Explanation) -> Iterator[Block]:
    counted = [
        *((each["collateral_id"], each["share"] * each["market_value"], each) for each in found.collateral),
        *((each["guarantee_id"], each["amount"], each) for each in found.guarantees),
    ]
    counted = counted if found.model else []
    value, currency = found.capital["exposure_value"], found.run.reporting_currency
    undrawn = value is not None and value != found.score["ead"]
    if not (counted or found.ended or undrawn):
        return
    regime = found.capital["regime"]
    yield Headline("What the protection covers" + (f", under the regime {regime}" if regime else ""))
    if undrawn:
        yield Text(
            f"It is set against {currency} {amount(value)}: the drawn and undrawn amounts in full, "
            f"not the EAD ({found.sources.get('exposure value')})."
        )
    if counted:
        rows = [
            [
                *(name, str(each.get("maturity_date") or "-"), amount(worth), percent(each["haircut"], 1)),
                *(f"{each['maturity_factor']:.4f}", amount(each["covered"]), amount(each["used"])),
            ]
            for name, worth, each in counted
        ]
        yield Grid(
            ["Protection", "Ends", "Value", "Haircut", "Maturity factor", "Covers", "Used"], "llrrrrr", rows
        )
    nothing = [(name, each["reason"]) for name, _, each in counted if each["reason"]]
    nothing += [(each["protection_id"] or "One with no identifier", each["reason"]) for each in found.ended]
    if nothing:
        yield Lines([f"{name} covers nothing. {why}" for name, why in nothing])
    if found.collateral:
        yield Text(
            "An item covers its share of (market value x (1 - haircut) - prior liens), up to the exposure, "
            "times its maturity factor. Used is what the exposure needs of that.",
            muted=True,
        )
    if counted and found.sources:
        cited = "; ".join(f"{what}: {source}" for what, source in found.sources.items())
        yield Text(f"Sources. {cited[0].upper()}{cited[1:]}.", muted=True)


def _not_recognised(items: Sequence[Unrecognised]) -> Iterator[Block]:
    if items:
        yield Headline("Not recognised")
    for each in items:
        what = "Collateral" if each.feed == "collateral" else "Guarantee"
        as_found = " ".join(filter(None, [each.kind, each.currency, each.amount]))
        yield Text(f"{what} {each.key or 'with no identifier'} ({as_found}) does not count:")
        yield Lines(each.why)


def _inputs(found: Explanation) -> Iterator[Block]:
    def pairs(values: Mapping[str, Any]) -> Grid:
        cells = [[name, _shown(value)] for name, value in values.items()]
        half = -(-len(cells) // 2)
        rows = [[*left, *right] for left, right in zip(cells[:half], [*cells[half:], ["", ""]], strict=False)]
        return Grid([""] * 4, "lrlr", rows)

    own = {name: value for name, value in found.exposure.items() if value is not None}
    yield Headline(
        f"The exposure (row {own.pop('row')} of its feed, amounts in {found.run.reporting_currency})"
    )
    yield pairs({name: value for name, value in own.items() if name not in ("exposure_id", "rate")})
    if found.drivers:
        yield Headline("Drivers")
        yield pairs(found.drivers)


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return amount(value) if abs(value) >= 1e5 else f"{value:,.6g}"
    return "-" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _findings(found: Explanation) -> Iterator[Block]:
    told = {why for each in found.not_recognised for why in each.why}
    others = [each for each in found.findings if each.message not in told and each.consequence != "fallback"]
    yield Headline("Findings" if others == found.findings else "Other findings")
    yield messages(others) if others else Text("None.")


def _record(found: Explanation) -> Iterator[Block]:
    yield Headline("On record")
    if model := found.model:
        yield Text("{model_version} ({estimator}) was made by {author}.".format(**model))
        if model["approved_by"]:
            reason = f": {model['reason']}" if model["reason"] else "."
            when = f"on {moment(model['approved_at'])}, from {model['effective_from']}"
            yield Text(f"It was approved by {model['approved_by']} {when}{reason}")
        for event in model["events"]:
            if event["event"] == "retired":
                start = f" from {event['effective_from']}" if event["effective_from"] else ""
                yield Text(f"It was retired{start} by {event['actor']} on {moment(event['recorded_at'])}.")
    yield Text(origin(found.run))
    if found.reproduced:
        yield Text("Scored again from the archive, the exposure gives its published row.")
