import json
from datetime import date, timedelta

import numpy as np
import pandas as pd

from tests.bank import Bank, Result

AS_OF = "2026-09-30"
PLAIN_POLICY = """floors = "none"
[collateral]
cash = { recovery_rate = 1.0, basel_class = "financial", haircut = 0.0 }
machinery = { recovery_rate = 0.5, basel_class = "other_physical", haircut = 0.4 }
"""


class Output(Result):
    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


class ModellersHome:
    """An empty home, to which a test adds the feeds that it needs."""

    lgd, sql = Bank.lgd, Bank.sql

    def __init__(self, folder):
        self.folder, self.feeds = folder, set()
        self.settings = "[workout]\ndiscount_rate = 0.0\n"
        (folder / "policy.toml").write_text(PLAIN_POLICY)

    def feed(self, name, content, day=AS_OF):
        self.feeds.add(name)
        return self.file(f"feeds/{day}/{name}.csv", content)

    def file(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content if isinstance(content, str) else pd.DataFrame(content).to_csv(index=False))
        return path

    def __call__(self, *arguments):
        feeds = "".join(f'[feeds.{name}]\npath = "feeds/{{as_of}}/{name}.csv"\n' for name in self.feeds)
        self.file("lgd.toml", f'reporting_currency = "EUR"\n{feeds}{self.settings}')
        result = Output(**vars(self.lgd(*arguments, expect=None)))
        assert result.status != 1, result.err
        return result

    def train(self, features, *more, estimator="ols"):
        named = ("--estimator", estimator, "--name", "m", "--features", features, "--by", "ann", "--json")
        return self("model", "train", *named, *more)

    def night(self, day):
        result = self("run", "--as-of", day, "--accept", "a test book")
        assert result.status == 0, result.err

    def approve_a_constant(self):
        file = self.file("flat.json", '{"format": "lgd-model/1", "kind": "tree", "root": {"value": 0.4}}')
        self(
            "model",
            "register",
            file,
            "--name",
            "flat",
            "--policy",
            self.folder / "policy.toml",
            "--by",
            "ann",
        )
        assert self("model", "approve", "flat@1", "--by", "bob", "--from", "2000-01-01").status == 0

    def history(self, defaults=120, **columns):
        """Synthetic workouts of six years. Each recovers 0.2 + 0.5 coverage of its EAD after 400 days."""
        coverage = np.round(np.random.default_rng(0).random(defaults), 2)
        start = [date(2015 + n % 6, 1 + n % 12, 15) for n in range(defaults)]
        end, ids = [day + timedelta(days=400) for day in start], [f"D{n:03}" for n in range(defaults)]
        workouts = pd.DataFrame(
            {
                "default_id": ids,
                "exposure_id": [f"E{n:03}" for n in range(defaults)],
                "default_date": start,
                "ead_at_default": 1000,
                "resolution_date": end,
                "outcome": "written_off",
                "coverage_ratio": coverage,
                **columns,
            }
        )
        self.feed("defaults", workouts)
        self.feed(
            "cashflows", {"default_id": ids, "date": end, "kind": "recovery", "amount": 200 + 500 * coverage}
        )
        return workouts

    def slow_history(self, column="collateral_type"):
        """Synthetic workouts of three years each, of which 39% are open. Half lose 10% and half 90%."""
        start = pd.Series(pd.date_range("2019-01-05", "2026-09-25", periods=600)).dt.floor("D")
        end, ids = start + pd.DateOffset(years=3), [f"D{n:03}" for n in range(600)]
        defaults = {"default_id": ids, "exposure_id": ids, "default_date": start, "ead_at_default": 1000}
        self.feed("defaults", {**defaults, "resolution_date": end, column: ["house", "none"] * 300})
        self.feed(
            "cashflows", {"default_id": ids, "date": end, "kind": "recovery", "amount": [900, 100] * 300}
        )
