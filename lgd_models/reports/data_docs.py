"""Great Expectations' Data Docs for one run.

Its page renderer writes the content. Its own view is not used: that loads scripts and styles from the
internet, and puts a feed's unexpected values into the page as HTML.
"""

from collections.abc import Mapping

from lgd_models.quality.gx.wording import Outcomes, worded
from lgd_models.reports.blocks import Block, Cell, Grid, Headline, Light, Text, as_html
from lgd_models.reports.runs import RunFacts, caveats, origin


def data_docs_page(run: RunFacts, suites: Mapping[str, Outcomes]) -> str:
    blocks: list[Block] = [*caveats(run), Text(origin(run), muted=True)]
    suites = {name: results for name, results in suites.items() if results}
    if suites:
        overview: list[list[Cell]] = [
            [name, _status(all(each["success"] for each in results)), str(len(results)), str(_unmet(results))]
            for name, results in suites.items()
        ]
        blocks.append(Grid(["Expectation suite", "Status", "Evaluated", "Not met"], "llrr", overview))
        said = "A row that fails does not by itself block a night: the findings say what was done about each."
        blocks.append(Text(said, muted=True))
    else:
        blocks.append(Text("No suite's results are stored for this run. Its findings say how far it got."))
    for name, results in suites.items():
        rows: list[list[Cell]] = [
            [
                _status(each.met),
                each.column or "(the whole table)",
                each.statement,
                each.observed,
                ", ".join(f'"{sample[:80]}"' for sample in each.samples),
            ]
            for each in worded(name, results)
        ]
        header = ["Status", "Column", "Expectation", "Observed", "Sampled unexpected values"]
        blocks += [Headline(name), Grid(header, "lllll", rows)]
    return as_html(f"Great Expectations Data Docs, {run.as_of_date}", blocks, run.synthetic)


def _unmet(results: Outcomes) -> int:
    return sum(not each["success"] for each in results)


def _status(met: bool) -> Light:
    return Light("met", "green") if met else Light("not met", "red")
