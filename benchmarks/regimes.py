"""Times a night with no regime, with one and all its columns filled, and with lgd_protection too."""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from bench import DAY, LGD, empty_database, measure
from yardsticks import FEEDS, ROOT

ROOT_NODE = {"value": 0.5, "coefficients": {"coverage_ratio": -0.1}}
TREE = json.dumps({"format": "lgd-model/1", "kind": "tree", "root": ROOT_NODE})
VARIANTS = {"no regime": ("plain", False), "regime": ("filled", False), "and protection": ("filled", True)}


def write_feeds(folder, size):
    """The same book twice. In the second, a regime's columns are filled in every row, but for treatment."""
    from datetime import timedelta

    import pyarrow as pa
    import pyarrow.csv

    from lgd_models.synthetic.one_night import book_pieces

    fillers = {"start_date": DAY - timedelta(900), "maturity_date": DAY + timedelta(1500), "leased": "N"}
    fillers |= {"security_maturity_date": DAY + timedelta(2500), "revaluation_days": 1.0}
    fillers |= {"instrument": "other_debt", "quality_step": "2"}
    for variant in ("plain", "filled"):
        (folder / variant).mkdir()
        for number, piece in enumerate(book_pieces(size, DAY, terms=variant == "filled")):
            for name, table in piece.items():
                filled = {
                    c: table[c].fill_null(fillers[c]) if c in fillers else table[c]
                    for c in table.column_names
                }
                with (folder / variant / f"{name}.csv").open("ab") as file:
                    options = pyarrow.csv.WriteOptions(include_header=not number, quoting_style="none")
                    pyarrow.csv.write_csv(pa.table(filled), file, options)


def night(feeds, server, protection):
    with empty_database(server, feeds.parent) as url, tempfile.TemporaryDirectory(dir=feeds.parent) as home:
        listed = "".join(f"[feeds.{name}]\npath = '{feeds / name}.csv'\n" for name in FEEDS)
        warehouse = f"[warehouse]\nurl = '{url}'\nprotection = {str(protection).lower()}\n"
        Path(home, "lgd.toml").write_text(
            f"reporting_currency = 'EUR'\nsynthetic = true\n{warehouse}{listed}"
        )
        policy = (ROOT / "lgd_models/scoring/starter_policy.toml").read_text()
        Path(home, "policy.toml").write_text(
            policy if feeds.name == "filled" else policy.replace("\nregime =", "\n#")
        )
        Path(home, "tree.json").write_text(TREE)
        lgd = [*LGD, "--home", home]
        register = ("register", Path(home, "tree.json"), "--policy", Path(home, "policy.toml"))
        measure(*lgd, "model", *register, "--name", "tree", "--by", "a")
        measure(*lgd, "model", "approve", "tree@1", "--by", "b", "--from", "2020-01-01")
        return measure(*lgd, "run", "--as-of", DAY)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--postgres", metavar="URL", help="a user who may create databases, instead of SQLite"
    )
    parser.add_argument("--size", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--write", type=Path, metavar="FOLDER", help="only writes the feeds")
    options = parser.parse_args()
    if options.write:
        return write_feeds(options.write, options.size)
    with tempfile.TemporaryDirectory() as scratch:
        measure(sys.executable, __file__, "--write", scratch, "--size", options.size)
        results = {name: [] for name in VARIANTS}
        for _ in range(options.rounds):
            for name, (feeds, protection) in VARIANTS.items():
                results[name].append(night(Path(scratch, feeds), options.postgres, protection))
    base = None
    for name, measured in results.items():
        best = min(measured, key=lambda each: each.cpu_seconds)
        base = base or best
        print(
            f"{name:>15} {best.seconds:6.1f} s {best.seconds / base.seconds:5.2f}x  "
            f"cpu {best.cpu_seconds:6.1f} s {best.cpu_seconds / base.cpu_seconds:5.2f}x  {best.gib:5.2f} GiB"
        )
    return None


if __name__ == "__main__":
    main()
