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
    written = create(folder)
    for file in written:
        say(f"Wrote {file}")
    if folder / "lgd.toml" in written:
        say("Next: name your feeds in lgd.toml, and try them with lgd check --as-of DATE.")
    else:
        say(f"{folder} already has its lgd.toml, which is left as it is.")
