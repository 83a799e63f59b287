"""A change to a published date in words and figures, for alerts, commands and pages."""

from collections.abc import Iterator

from lgd_models.reports.blocks import Grid
from lgd_models.reports.formats import amount, percent, points, signed
from lgd_models.warehouse.dates import CapitalFigures, DateEvent

DEEDS = {"restated": "restated", "signed_off": "signed off", "reopened": "reopened", "withdrawn": "withdrew"}


def event_title(event: DateEvent) -> str:
    return f"LGDs for {event.as_of} are {event.event.replace('_', ' ')}"


def event_lines(event: DateEvent, currency: str) -> list[str]:
    """Who did what and why, and its effect on LGD and capital."""
    done = f"{event.actor} {DEEDS[event.event]} {event.as_of}" + (
        f": {event.reason}" if event.reason else "."
    )
    before, after = event.figures, None
    if event.event == "restated":
        effect = f"Run {event.run_id} replaces run {event.other_run_id}:"
        before, after = event.other_figures, event.figures
    elif event.event == "withdrawn" and event.other_as_of:
        effect = f"Run {event.run_id} has left lgd_scores. From it to the date before, {event.other_as_of}:"
        after = event.other_figures
    elif event.event == "withdrawn":
        effect = f"Run {event.run_id} has left lgd_scores, which has no earlier date. It had:"
    elif event.event == "reopened":
        effect = f"Nothing has changed yet, but the figures of run {event.run_id} can now be replaced:"
    else:
        effect = f"The figures of run {event.run_id} are final:"
    figures = [
        f"{name}: {then}" + (f" to {now} ({change})" if after else "")
        for name, then, now, change in _rows(before, after or before, currency)
    ]
    return [done, effect, *figures]


def effect_grid(before: tuple[str, CapitalFigures], after: tuple[str, CapitalFigures], currency: str) -> Grid:
    """Each side with its heading."""
    return Grid(["", before[0], after[0], "Change"], "lrrr", list(_rows(before[1], after[1], currency)))


def figures_grid(heading: str, figures: CapitalFigures, currency: str) -> Grid:
    return Grid(["", heading], "lr", [row[:2] for row in _rows(figures, figures, currency)])


def _rows(before: CapitalFigures, after: CapitalFigures, currency: str) -> Iterator[list[str]]:
    moved = None if before.lgd is None or after.lgd is None else after.lgd - before.lgd
    yield ["EAD-weighted LGD", percent(before.lgd), percent(after.lgd), points(moved)]
    for name, then, now in (
        ("EAD", before.ead, after.ead),
        ("Indicative risk-weighted assets", before.rwa, after.rwa),
        ("Expected loss", before.expected_loss, after.expected_loss),
    ):
        change = "-"
        if then is not None and now is not None:
            change = signed(now - then) + (f", {now / then - 1:+z.2%}" if then else "")
        yield [f"{name}, {currency}", amount(then), amount(now), change]
