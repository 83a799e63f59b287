"""lgd init"""

import typer

from lgd_models.cli.app import app
from lgd_models.cli.printing import say


@app.command()
def init(context: typer.Context) -> None:
    """Start a home: lgd.toml, a starter policy and an empty warehouse. Existing files stay."""
    from lgd_models.config.home import Home
    from lgd_models.pipelines.new_home import create

    folder = Home.locate(context.obj)
    for file in create(folder):
        say(f"Wrote {file}")
    say(f"Next: name your feeds in {folder / 'lgd.toml'}, and try them with lgd check --as-of DATE.")
