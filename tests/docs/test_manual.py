import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

from tests.docs import references
from tests.docs.references import DOCS

ROOT = DOCS.parent
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md")), *sorted((ROOT / "examples").rglob("*.md"))]


def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text())


def anchors(page):
    parts = tokens(page)
    titles = [parts[number + 1].content for number, part in enumerate(parts) if part.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page):
    inline = (child for part in tokens(page) for child in part.children or ())
    targets = (child.attrs.get("href") or child.attrs.get("src") for child in inline)
    return [target for target in targets if target and "://" not in target]


@pytest.mark.parametrize("name", ["commands", "settings"])
def test_the_references_are_current(name):
    assert (DOCS / f"{name}.md").read_text() == references.page(name), "Run make docs."


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for link in links(page):
            file, _, anchor = link.partition("#")
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert broken == []


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in DOCS.glob("*.md")} - set(links(ROOT / "README.md")) == set()


@pytest.mark.system
def test_the_tutorial_runs_as_printed_and_prints_what_it_shows(tmp_path):
    """One shell runs every block. A line of output that the page shows is there, but for "..."."""
    blocks = [(part.info, part.content) for part in tokens(DOCS / "tutorial.md") if part.type == "fence"]
    as_shell = {"sh": "{}", "python": "python - <<'PYTHON'\n{}PYTHON\n", "text": "echo '<<< shown'\n"}
    script = "".join(as_shell[kind].replace("{}", text) for kind, text in blocks)
    environment = {name: value for name, value in os.environ.items() if name != "LGD_HOME"}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    done = subprocess.run(["bash", "-e", "-c", script], cwd=tmp_path, env=environment, **options)
    assert done.returncode == 0, done.stdout
    shown = [text for kind, text in blocks if kind == "text"]
    assert shown
    for text, printed in zip(shown, done.stdout.split("<<< shown")[:-1], strict=True):
        for line in (line for line in text.splitlines() if line.strip() != "..."):
            assert " ".join(line.split()) in " ".join(printed.split()), printed
