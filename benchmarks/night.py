"""Times lgd run beside its two yardsticks, or over books of growing size. See docs/performance.md."""

import argparse
import json
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from bench import NEXT_DAY, after_first_night, ask, empty_database, feeds_in, measure, timings

YARDSTICKS = Path(__file__).with_name("yardsticks.py")


def nights(feeds, server, size):
    """A home's first night, and the next, which is held against it row by row."""
    with after_first_night(feeds, server) as (lgd, url, first):
        second = measure(*lgd, "run", "--as-of", NEXT_DAY)
        second.printed = timings(url)
        assert ask(url, "select count(*) from lgd_scores_latest") == size
    return first, second


def yardstick(name, feeds, server):
    with empty_database(server, feeds.parent) as url:
        return measure(sys.executable, YARDSTICKS, name, feeds, url)


def show(name, results, base=None):
    """The median by time."""
    result = sorted(results, key=lambda each: each.seconds)[len(results) // 2]
    steps = ", ".join(f"{step} {seconds:.1f}" for step, seconds in json.loads(result.printed or "{}").items())
    figures = f"{result.seconds:7.1f} s {result.seconds / (base or result).seconds:6.2f}x"
    print(
        f"  {name:>16} {figures}  cpu {result.cpu_seconds:6.1f} s  {result.gib:5.2f} GiB  {steps}", flush=True
    )
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", metavar="URL", help="a user who may create databases")
    parser.add_argument("--size", type=int, default=1_000_000)
    parser.add_argument(
        "--growth", type=int, nargs="*", metavar="SIZE", help="other sizes, instead of the yardsticks"
    )
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="keeps the feeds for the next time")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.folder or Path(scratch)).resolve()
        for server in dict.fromkeys([None, options.postgres]):
            print("PostgreSQL" if server else "SQLite", flush=True)
            sizes = [options.size, *(options.growth or [])]
            results = defaultdict(list)
            for _ in range(options.rounds):
                for size in sizes:
                    first, second = nights(feeds_in(folder, size), server, size)
                    results[f"{size:,}"].append(first)
                    results[f"{size:,}, next"].append(second)
                for name in () if options.growth is not None else ("plain", "limit"):
                    results[name].append(yardstick(name, feeds_in(folder, options.size), server))
            base = None
            for name, measured in results.items():
                result = show(name, measured, base)
                base = base or result


if __name__ == "__main__":
    main()
