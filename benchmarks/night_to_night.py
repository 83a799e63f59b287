"""How often the night-to-night check catches a fault, and how often it cries wolf. See docs/validation.md."""

import argparse
import json
import shutil
import sys
import tempfile
from collections import Counter
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parent.parent))

from lgd_models.feeds.sources import files
from tests.quality.change.faults import corrupt_a_column
from tests.quality.change.ordinary import NightlyBank, OrdinaryNights, share_that_fell, verdict

START, YEAR = date(2024, 9, 30), 260


def ordinary(bank, nights, days, counts):
    """Publishes each night. One that is blocked is accepted, so that the year goes on."""
    bank.publish(nights.on(START), START)
    for day in days:
        feeds = nights.on(day)
        outcome, said = verdict(bank, feeds, day)
        counts[outcome] += 1
        if said:
            print(f"    {day} {outcome}: {said[:300]}", flush=True)
        if outcome == "blocked":
            bank.publish(feeds, day, "--accept", "an ordinary night")
        shutil.rmtree(bank.folder / "feeds")


def faults(bank, nights, day, count, seed):
    """Puts each fault into the same night, in a copy of the home."""
    counts, random = Counter(), np.random.default_rng(seed)
    with bank.copy() as clean:
        clean.publish(nights.on(day), day, "--accept", "an ordinary night")
        right = clean.scores(str(day))
    for _ in range(count):
        feeds = nights.on(day)
        fault = corrupt_a_column(feeds, random)
        with bank.copy() as home:
            # The night is let through, to see what it would have published.
            home.deliver(feeds, day)
            result = home.run("--json", "--accept", "to see", day=str(day), expect=None)
            if result.status:
                counts["cannot be scored"] += 1
            elif (fell := share_that_fell(right, home.scores(str(day)))) <= 0.01:
                counts["lowers LGDs on under 1% of EAD"] += 1
            elif "accepted" in (night := json.loads(result.out))["findings"] or night["alerts"]:
                counts["blocked" if "accepted" in night["findings"] else "alerted"] += 1
            else:
                counts["missed"] += 1
                print(f"    missed: {fault}, which lowers LGDs on {fell:.1%} of EAD", flush=True)
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=2000)
    parser.add_argument("--days", type=int, default=YEAR, help="of business days")
    parser.add_argument("--banks", type=int, default=5, help="that run a year at quarterly steps")
    parser.add_argument("--faults", type=int, default=50, help="in a new home, and in one with history")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    # Every file is whole before it is read, so a pull need not wait to see if it grows.
    files.QUIET_SECONDS = 0
    with tempfile.TemporaryDirectory() as scratch:
        counts = Counter()
        for number in range(options.banks):
            quarters = pd.date_range(START + timedelta(days=1), periods=4, freq="QE").date
            nights = OrdinaryNights(options.size, options.seed + number, START)
            ordinary(NightlyBank(Path(scratch) / f"quarterly-{number}"), nights, quarters, counts)
        print("Ordinary quarters:", dict(counts), flush=True)

        nights = OrdinaryNights(options.size, options.seed, START)
        days, counts = pd.bdate_range(START + timedelta(days=1), periods=YEAR).date, Counter()
        ordinary(NightlyBank(Path(scratch) / "daily"), nights, days[: options.days], counts)
        print("Ordinary nights:", dict(counts), flush=True)

        for history in (0, 14):
            bank = NightlyBank(Path(scratch) / f"after-{history}")
            ordinary(bank, nights, days[:history], Counter())
            found = faults(bank, nights, days[history], options.faults, history)
            print(f"Faults after {history} nights of history:", dict(found), flush=True)


if __name__ == "__main__":
    main()
