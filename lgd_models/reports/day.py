"""The page of one date, and the page on which an action is confirmed."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

from lgd_models.reports.blocks import Banner, Block, Cell, Field, Form, Grid, Headline, Hyperlink, Links, Text
from lgd_models.reports.date_changes import effect_grid, figures_grid
from lgd_models.reports.formats import amount, percent
from lgd_models.reports.overview import runs_grid
from lgd_models.reports.runs import moment
from lgd_models.reports.standing import Action, DateStanding, lead_blocks, obstacles_grid
from lgd_models.reports.visitor import Visitor
from lgd_models.warehouse.dates import CapitalFigures, DateEvent
from lgd_models.warehouse.runs import Run

REASON_IS_OPTIONAL = ("run", "sign_off")
_MEANINGS: dict[Action, str] = {
    "run": "This reads the date's feeds anew, and publishes it if it passes the gates.",
    "accept": "This reads the date's feeds anew, and publishes it although it does not pass the gates.",
    "restate": "This reads the date's feeds anew, replaces what readers see, and sends an alert. "
    "The old run stays in the history.",
    "sign_off": "This makes the date final: it cannot be restated, withdrawn or pruned until it is reopened.",
    "reopen": "This takes back the sign-off, so that the date can be restated, and sends an alert.",
    "withdraw": "This takes the date away from readers, and sends an alert. It stays in the history, and can "
    "be run again.",
}


@dataclass(frozen=True)
class Effect:
    """One set of figures, or two to compare, each with its heading."""

    sides: Sequence[tuple[str, CapitalFigures]]
    currency: str
    remark: Banner | None = None


def day_blocks(
    standing: DateStanding, visitor: Visitor, runs: Sequence[Run], events: Sequence[DateEvent], zone: tzinfo
) -> list[Block]:
    blocks = [*lead_blocks(standing, visitor)]
    if standing.is_out:
        blocks.append(Links([Hyperlink.to("Browse its scores", "scores", as_of=standing.as_of)]))
    if runs:
        blocks += [Headline("Runs"), runs_grid(runs[::-1], zone)]
    record: list[list[Cell]] = [
        [
            *(moment(each.recorded_at, zone), each.event.replace("_", " "), each.actor, str(each.run_id)),
            *(percent(each.figures.lgd), amount(each.figures.rwa), each.reason or ""),
        ]
        for each in reversed(events)
    ]
    if record:
        header = ["When", "What", "By", "Run", "LGD", "Indicative RWA", "Reason"]
        blocks += [Headline("On record"), Grid(header, "lllrrrl", record)]
    return blocks


def action_blocks(action: Action, standing: DateStanding, effect: Effect, by: str, seal: str) -> list[Block]:
    blocks: list[Block] = [Text(_MEANINGS[action])]
    if action == "accept":
        blocks.append(obstacles_grid(standing.obstacles))
    match effect.sides:
        case [before, after]:
            blocks.append(effect_grid(before, after, effect.currency))
        case [(heading, figures)]:
            blocks.append(figures_grid(heading, figures, effect.currency))
    needed = action not in REASON_IS_OPTIONAL
    fields = [
        Field("action", "", action, "hidden"),
        Field("as_of", "", str(standing.as_of), "hidden"),
        Field("seal", "", seal, "hidden"),
        Field("reason", "Reason" if needed else "Reason (optional)", "", "sentence", required=needed),
    ]
    return [
        *blocks,
        *([effect.remark] if effect.remark else []),
        Form("act", fields, f"{standing.label(action)} {standing.as_of}".replace("again ", ""), "post"),
        Text(f"This goes on record under the name {by}.", muted=True),
        Links([Hyperlink.to("Cancel", "day", as_of=standing.as_of)]),
    ]
