"""Renders self-contained HTML pages. Every value is escaped, and plots are embedded images."""

import base64
import io
from collections.abc import Mapping
from datetime import date
from functools import cache
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from lgd_models.reports.formats import amount, number, percent, points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREY, GREEN, RED = "#2b5d9b", "#d9822b", "#8a94a0", "#2e7d4f", "#b3261e"


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("lgd_models.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(amount=amount, number=number, percent=percent, points=points)
    return templates


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(**values)


def new_plot(width: float = 5.4, height: float = 3.2) -> "Axes":
    from matplotlib.figure import Figure

    axes = Figure(figsize=(width, height), layout="constrained").add_subplot()
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    axes.grid(color="#e6e9ed")
    axes.set_axisbelow(True)
    return axes


def trend_plot(values: Mapping[date, float], title: str) -> Markup:
    """`values` are oldest first."""
    days, axes = [day.toordinal() for day in values], new_plot(5.4, 2.1)
    axes.plot(days, list(values.values()), color=BLUE, marker="o", markersize=3)
    gap = (max(days, default=0) - min(days, default=0)) / 5
    ticks = days[-1:]
    for day in reversed(days):
        if ticks[-1] - day > gap:
            ticks.append(day)
    axes.set_xticks(ticks, [str(date.fromordinal(day)) for day in ticks])
    # On an axis that fits the data, a quiet book would look as wild as any other.
    low, high = axes.get_ylim()
    middle, reach = (low + high) / 2, max((high - low) / 2, abs(low + high) / 80)
    axes.set_ylim(middle - reach, middle + reach)
    axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    axes.set_title(title, loc="left", fontsize=10)
    return embed(axes, f"{title}, by as-of date")


def plot_label(text: object) -> str:
    """A user's text as a plot's label: dollar signs would otherwise start a formula."""
    return str(text).replace("$", r"\$")


def embed(axes: "Axes", description: str) -> Markup:
    """The plot as an <img>, in which nothing can run."""
    figure = axes.get_figure(root=True)
    assert figure is not None
    drawing = io.BytesIO()
    figure.savefig(drawing, format="svg", metadata={"Date": None, "Creator": None})
    source = base64.b64encode(drawing.getvalue()).decode()
    return Markup('<img class="plot" alt="{}" src="data:image/svg+xml;base64,{}">').format(
        description, source
    )
