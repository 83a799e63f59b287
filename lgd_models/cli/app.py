"""The application that commands add themselves to, and the options that they share.

A command imports its pipeline inside its own body, so that `lgd --help` stays quick.
"""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lgd_models import __version__

if TYPE_CHECKING:
    from lgd_models.config.home import Home

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
model_app = typer.Typer(no_args_is_help=True, help="Train, register, approve and inspect model versions.")
app.add_typer(model_app, name="model")


def parse_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f'"{text}" is not a date. Write it as YYYY-MM-DD.') from None


def or_in_home(context: typer.Context, given: Path | None) -> Path | None:
    from lgd_models.config.home import Home

    return given and Home.find(given, context.obj)


AsOf = Annotated[date, typer.Option("--as-of", parser=parse_date, metavar="DATE", help="The as-of date.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
By = Annotated[
    str, typer.Option("--by", metavar="USER", help="Who does this. Recorded as given, not verified.")
]
Output = Annotated[Path | None, typer.Option("--output", metavar="FILE", help="The file to write.")]
VersionName = Annotated[str, typer.Argument(metavar="NAME@N", help="A model version.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"lgd {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    home: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder with lgd.toml. Default: LGD_HOME, else this folder."),
    ] = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Loss Given Default: scored every night, backtested every quarter."""
    context.obj = home


def open_home(context: typer.Context) -> "Home":
    from lgd_models.config.home import Home

    return Home.open(context.obj)
