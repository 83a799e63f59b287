"""The CPU time of each task of an ordinary night as workers share it, and the share that stays on one.

Each task runs alone, in a fork of a process that has the libraries loaded, as on a worker. The database
server's own time, and Airflow's, are not counted.
"""

import argparse
import logging
import multiprocessing
import resource
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from bench import NEXT_DAY, after_first_night, feeds_in

from lgd_models.config.home import Home
from lgd_models.memory import lasting_objects, own_the_process
from lgd_models.orchestration.warm import load_libraries
from lgd_models.pipelines import nightly


def measured(name, folder, arguments, options):
    result = getattr(nightly, name)(Home.open(folder), *arguments, **options)
    return result, time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def night(folder):
    """By task, the CPU seconds and the GiB of each of its instances."""
    costs = defaultdict(list)

    def task(name, *arguments, **options):
        with multiprocessing.get_context("fork").Pool(1) as pool:
            result, *cost = pool.apply(measured, (name, folder, arguments, options))
        costs[name].append(cost)
        return result

    run_id, groups = task("start", NEXT_DAY, by="benchmark")
    for group in groups:
        task("pull_source", NEXT_DAY, run_id, group)
    task("pull", NEXT_DAY, by="benchmark", run_id=run_id)
    listed = {}
    for step in nightly.STEPS[[step.name for step in nightly.STEPS].index("plan") :]:
        for share in listed[step.for_each_of] if step.for_each_of else ():
            task(step.name, run_id, share)
        if not step.for_each_of:
            listed[step.name] = task(step.name, run_id)
        if step.name == "publish":
            assert listed["publish"].status == "published"
            return costs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", metavar="URL", help="a user who may create databases; else SQLite")
    parser.add_argument("--size", type=int, default=1_000_000)
    parser.add_argument("--folder", type=Path, help="keeps the feeds for the next time")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        feeds = feeds_in((options.folder or Path(scratch)).resolve(), options.size)
        with after_first_night(feeds, options.postgres) as (lgd, _, _):
            own_the_process()
            with lasting_objects():
                load_libraries()
            logging.disable(logging.INFO)
            costs = night(Path(lgd[-1]))
    seconds = {name: [cpu for cpu, _ in own] for name, own in costs.items()}
    total, mapped = sum(map(sum, seconds.values())), {step.name for step in nightly.STEPS if step.for_each_of}
    for name, own in seconds.items():
        gib = max(peak for _, peak in costs[name])
        print(f"{name:>12} {len(own):4} tasks {sum(own):7.1f} s {sum(own) / total:6.1%} {gib:5.2f} GiB")
    alone = sum(sum(own) for name, own in seconds.items() if name not in mapped)
    print(f"Of {total:.1f} s, {alone / total:.1%} is in tasks that are not mapped.")
    print(f"With the largest source's pull, {(alone + max(seconds['pull_source'])) / total:.1%}.")


if __name__ == "__main__":
    main()
