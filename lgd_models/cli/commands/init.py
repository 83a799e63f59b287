"""lgd init"""

from pathlib import Path
from typing import Annotated

import typer

from lgd_models.cli.app import app, or_in_home
from lgd_models.cli.printing import say
from lgd_models.errors import UsageError


@app.command()
def init(
    context: typer.Context,
    first: Annotated[
        list[Path] | None,
        typer.Option("--from", metavar="FILE", help="Write lgd.toml for this file and those after it."),
    ] = None,
    further: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="Further files for --from.")
    ] = None,
) -> None:
    """Start a home: lgd.toml, a starter policy and an empty warehouse. Existing files stay."""
    from lgd_models.config.home import Home
    from lgd_models.pipelines.new_home import create, settings_for

    if further and not first:
        raise UsageError(
            f"To write lgd.toml for {further[0]}, put --from before it. Name a home with --home."
        )
    folder = Home.locate(context.obj)
    paths = [or_in_home(context, path) or path for path in (*(first or ()), *(further or ()))]
    proposed = settings_for(paths, folder) if paths else None
    written = create(folder, proposed.text if proposed else None)
    for file in written:
        say(f"Wrote {file}")
    if folder / "lgd.toml" not in written:
        say(f"{folder} already has its lgd.toml, which is left as it is.")
        if proposed:
            say(f"These are the settings that the files suggest:\n\n{proposed.text}")
    elif proposed:
        say(f"In lgd.toml, check {proposed.guesses} marked GUESS and fill in {proposed.gaps} marked TO DO.")
        say(f"Next: lgd check --as-of {proposed.as_of or 'DATE'}")
    else:
        say("Next: name your feeds in lgd.toml, and try them with lgd check --as-of DATE.")
