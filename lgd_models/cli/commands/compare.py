"""lgd model compare"""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from lgd_models.cli import training_options
from lgd_models.cli.app import Json, model_app, open_home, or_in_home
from lgd_models.cli.printing import note, print_json, print_table, say
from lgd_models.reports.formats import amount, number

if TYPE_CHECKING:
    from lgd_models.development.comparison import Score
    from lgd_models.pipelines.modelling.comparison import EstimatorComparison

MAX_DEFAULT_JOBS = 8
SHOWN = ("rmse", "mae", "r2", "auc", "spearman", "gauc")


@model_app.command()
def compare(
    context: typer.Context,
    estimators: Annotated[
        str, typer.Option(metavar="E,E", help="Such as ols,regression_tree,logit+ols,auto.")
    ],
    features: training_options.Features,
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Default: the workouts. Repeat it to rank across data sets."),
    ] = None,
    target: training_options.Target = None,
    obligor: training_options.Obligor = None,
    date_column: training_options.DateColumn = None,
    as_of: training_options.FeedsAsOf = None,
    in_default: training_options.InDefault = False,
    include_open: training_options.IncludeOpen = False,
    param: training_options.Params = None,
    categorical: training_options.Categorical = "",
    ordered: training_options.Ordered = None,
    winsorise: training_options.Winsorise = False,
    box_cox: training_options.BoxCox = "",
    forward_selection: training_options.ForwardSelection = False,
    min_category_cases: training_options.MinCategoryCases = None,
    metric: Annotated[
        str, typer.Option(metavar="NAME", help="The metric that is ranked and tested.")
    ] = "rmse",
    folds: Annotated[int, typer.Option(metavar="N", min=2, help="Folds of the cross-validation.")] = 10,
    repeats: Annotated[int, typer.Option(metavar="N", min=1, max=100, help="Times that it is repeated.")] = 1,
    post_hoc: Annotated[Literal["holm", "hommel"], typer.Option(help="The test after Friedman's.")] = "holm",
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=256, help="Processes. Default: the cores, up to 8.")
    ] = None,
    seed: training_options.Seed = 0,
    json: Json = False,
) -> None:
    """Cross-validate estimators, and test them out of time, against the mean and the model in force."""
    from joblib import cpu_count

    from lgd_models.pipelines.installation import Installation
    from lgd_models.pipelines.modelling import comparison
    from lgd_models.pipelines.modelling.training_data import DataRequest

    prepared = training_options.preparation(
        features, categorical, ordered, winsorise, forward_selection, min_category_cases, box_cox
    )
    files: Sequence[Path | None] = [or_in_home(context, file) for file in dict.fromkeys(data or ())] or [None]
    requests = [
        DataRequest(
            training_options.listed(features),
            data=file,
            target=target,
            obligor=obligor,
            date_column=date_column,
            as_of=as_of,
            categorical=prepared.get("categorical", ()),
            in_default=in_default,
            include_open=include_open,
        )
        for file in files
    ]
    jobs = jobs or min(cpu_count(), MAX_DEFAULT_JOBS)
    plan = comparison.ComparisonPlan(
        training_options.listed(estimators),
        prepared,
        metric,
        folds,
        repeats,
        seed,
        jobs,
        post_hoc,
        training_options.parameters(param, features),
    )
    with Installation(open_home(context)) as site, _progress_bar() as progress:
        compared = comparison.compare(site, requests, plan, progress)
    for data_set in compared.data_sets:
        for text in data_set.notes:
            note(text)
    if json:
        print_json(asdict(compared))
    else:
        _print(compared)


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a line for every tenth of the work in a log."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Fitting", total=None)

        def show(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)
            if bar.disable and 10 * done // total > 10 * (done - 1) // total:
                note(f"Fitted {done:,} of {total:,}.")

        yield show


def _print(comparison: "EstimatorComparison") -> None:
    for data_set in comparison.data_sets:
        for title, scores in (
            ("Cross-validated", data_set.cross_validation),
            ("Out of time", data_set.out_of_time),
        ):
            if scores:
                say(f"{title}, in {len(scores[0].by_fold)} folds: {data_set.source}")
                _print_scores(scores, comparison.metric)
                say()
    say(
        f"p: of a difference in {comparison.metric}, by the corrected t-test and, in brackets, by Wilcoxon's."
    )
    if ranking := comparison.friedman:
        say(f"\nAcross the data sets, Friedman's test gives p = {number(ranking.p_value)}.")
        print_table(
            ["estimator", "mean rank", f"p against the best ({ranking.post_hoc})"],
            [
                [name, number(rank, 2), number(ranking.against_best.get(name))]
                for name, rank in ranking.mean_ranks.items()
            ],
        )


def _p(value: float) -> str:
    return "<0.001" if value < 0.001 else number(value, 3)


def _print_scores(scores: Sequence["Score"], metric: str) -> None:
    done = [score for score in scores if not score.error]
    metrics = list(dict.fromkeys([metric, *SHOWN]))
    rivals = list(dict.fromkeys(pair.against for score in done for pair in score.pairs))

    def row(score: "Score") -> list[str]:
        tests = {p.against: f"{_p(p.t_p_value)} ({_p(p.wilcoxon_p_value)})" for p in score.pairs}
        figures = [number(score.metrics[name]) for name in metrics]
        return [score.estimator, amount(score.n), *figures, *(tests.get(rival, "") for rival in rivals)]

    print_table(["estimator", "cases", *metrics, *(f"p vs {rival}" for rival in rivals)], map(row, done))
    for score in scores:
        if score.error:
            say(f"{score.estimator} failed in {score.error}")
    if done[0].estimator == "mean" and len(done) > 1:
        say("Nothing beats the mean.")
