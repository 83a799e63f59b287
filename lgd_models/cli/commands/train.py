"""lgd model train, and lgd model card"""

from pathlib import Path
from typing import Annotated

import typer

from lgd_models.cli import training_options
from lgd_models.cli.app import By, Json, Output, VersionName, model_app, open_home, or_in_home
from lgd_models.cli.printing import note, print_json, say
from lgd_models.reports.formats import number


@model_app.command()
def train(
    context: typer.Context,
    estimator: Annotated[str, typer.Option(metavar="E", help="Such as regression_tree, logit+ols or auto.")],
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="The model's name.")],
    features: training_options.Features,
    by: By,
    policy: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", callback=or_in_home, help="Default: the home's policy.toml, else the starter."
        ),
    ] = None,
    data: training_options.Data = None,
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
    folds: Annotated[int, typer.Option(metavar="N", min=2, help="Folds for the out-of-fold errors.")] = 5,
    seed: training_options.Seed = 0,
    json: Json = False,
) -> None:
    """Fit a model and store it as a new version, which scores once someone else approves it."""
    from lgd_models.development.evidence import Recipe
    from lgd_models.pipelines.installation import Installation
    from lgd_models.pipelines.modelling import training
    from lgd_models.pipelines.modelling.card import cautions
    from lgd_models.pipelines.modelling.training_data import DataRequest

    prepared = training_options.preparation(
        features, categorical, ordered, winsorise, forward_selection, min_category_cases, box_cox
    )
    recipe = Recipe(
        estimator=estimator,
        params=training_options.parameters(param, features),
        preparation=prepared,
        seed=seed,
        folds=folds,
    )
    request = DataRequest(
        training_options.listed(features),
        data=data,
        target=target,
        obligor=obligor,
        date_column=date_column,
        as_of=as_of,
        categorical=prepared.get("categorical", ()),
        in_default=in_default,
        include_open=include_open,
    )
    with Installation(open_home(context)) as site:
        trained = training.train(site, name, request, recipe, by=by, policy_file=policy)
        warnings = cautions(trained.version)
    label, summary = trained.version.label, trained.summary
    for text in [*summary.notes, *warnings]:
        note(text)
    if json:
        print_json(
            {
                "model_version": label,
                "card": trained.card,
                "cautions": warnings,
                **summary.model_dump(exclude={"format"}),
            }
        )
        return
    rmse, of_mean = (number(metrics["rmse"]) for metrics in (summary.metrics, summary.metrics_of_mean))
    r2 = number(summary.metrics["r2"], 3)
    say(f"Trained {label} ({summary.estimator}) on {summary.cases:,} cases.")
    say(f"Out of fold: RMSE {rmse}, against {of_mean} for the mean; R squared {r2}.")
    say(f"Model card: {trained.card}")
    if other := trained.version.details.get("predicts"):
        say(f"It predicts {other}, not total LGD, so it cannot be approved.")
    else:
        say(f"It scores once someone else runs: lgd model approve {label} --by USER --from DATE")


@model_app.command("card")
def write_card(context: typer.Context, label: VersionName, output: Output = None) -> None:
    """Write a version's model card as one HTML file, and print where it is."""
    from lgd_models.cli.csv_output import destination
    from lgd_models.pipelines.installation import Installation
    from lgd_models.pipelines.modelling import card
    from lgd_models.pipelines.modelling.representativeness import compare_with_book

    with Installation(open_home(context)) as site:
        if output is None:
            say(card.store_card(site, label, compare_anew=True))
            return
        compare_with_book(site, site.registry.get(label), anew=True)
        page = card.card(site, label)
    with destination(output) as file:
        file.write(page.encode())
    note(f"Wrote {output}.")
