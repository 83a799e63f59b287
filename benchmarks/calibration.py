"""Calibrates and backtests simulated banks whose true LGDs are known.

`python benchmarks/calibration.py accuracy | alarms`
"""

import argparse
import contextlib
import io
import json
import tempfile
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from lgd_models.backtest.battery import backtest
from lgd_models.backtest.cohort import cohort_tests
from lgd_models.backtest.quarters import Quarter
from lgd_models.backtest.sample import closed_in, defaulted_in
from lgd_models.cli.main import main
from lgd_models.config.backtest import BacktestSettings
from lgd_models.config.workout import WorkoutSettings
from lgd_models.workout.realised import realise

AS_OF = "2023-12-31"
YEARS = np.arange(2004, 2024)
RATE = 0.05
GRADES = ["residential_real_estate", "machinery", "none"]
# How deep each year's downturn is. Unemployment, defaults and losses all follow it.
STRESS = pd.Series({2008: 1.0, 2009: 1.0, 2020: 0.5}).reindex(YEARS, fill_value=0.0)
NORMAL_LGD, DOWNTURN_LGD = np.array([0.12, 0.35, 0.62]), np.array([0.42, 0.53, 0.72])
SETTINGS = f"""reporting_currency = "EUR"
[workout]
discount_rate = {RATE}
[feeds]
exposures.path = "exposures.csv"
defaults.path = "defaults.csv"
cashflows.path = "cashflows.csv"
collateral.path = "collateral.csv"
macro.path = "macro.csv"
"""


@dataclass(frozen=True)
class History:
    """`defaults` has each one's eventual `lgd`, which no feed shows."""

    defaults: pd.DataFrame
    flows: pd.DataFrame
    long_run: np.ndarray


def history(seed, size, *, cycle=True, growth=0.0):
    """Three in ten defaults cure within a year, and fewer in a downturn. The rest take about four years."""
    random, stress = np.random.default_rng(seed), STRESS.to_numpy() * cycle
    weights = (1 + 1.5 * stress) * (1 + growth) ** np.arange(len(YEARS))
    year, grade = random.choice(len(YEARS), size, p=weights / weights.sum()), random.integers(3, size=size)
    means = NORMAL_LGD + stress[:, None] * (DOWNTURN_LGD - NORMAL_LGD)
    cure_rate = 0.3 - 0.15 * stress[year]
    cures, if_not = random.random(size) < cure_rate, means[year, grade] / (1 - cure_rate)
    lgd = np.where(cures, 0.0, random.beta(2 * if_not, 2 * (1 - if_not)))
    # The more is lost, the longer it takes.
    days = np.where(cures, random.uniform(60, 365, size), random.gamma(5, 1 / 5, size) * (1100 + 700 * lgd))
    start = pd.to_datetime(YEARS[year].astype(str)) + pd.to_timedelta(random.integers(365, size=size), "D")
    names, flows = np.char.add("D", np.arange(size).astype(str)), []
    for kind, worth, moment in [
        ("cost", 0.03, random.random(size)),
        ("recovery", 0.3 * (1.03 - lgd), random.random(size)),
        ("recovery", 0.7 * (1.03 - lgd), 1.0),
    ]:
        wait = np.ceil(days * moment)
        amount = (1000 * worth * (1 + RATE) ** (wait / 365)).round(2)
        day = start + pd.to_timedelta(wait, "D")
        flows.append(pd.DataFrame({"default_id": names, "date": day, "kind": kind, "amount": amount}))
    end = flows[-1]["date"]
    defaults = pd.DataFrame(
        {
            "default_id": names,
            "exposure_id": names,
            "default_date": start,
            "ead_at_default": 1000,
            "resolution_date": end.where(end <= AS_OF),
            "collateral_type": np.array(GRADES)[grade],
            "country": random.choice(["NL", "IT"], size),
            "lgd": lgd,
        }
    )
    return History(defaults, pd.concat(flows).query("date <= @AS_OF"), weights @ means / weights.sum())


class SimulatedHome:
    """A home with the starter policy, whose book has each grade in each country."""

    def __init__(self, folder):
        self.folder = Path(folder)
        (self.folder / "lgd.toml").write_text(SETTINGS)
        months = pd.date_range("2000-01-01", AS_OF, freq="MS")
        jobless = 5 + 5 * STRESS.reindex(months.year, fill_value=0).to_numpy()
        self.write("macro", pd.DataFrame({"series": "unemployment", "date": months, "value": jobless}))
        book = pd.MultiIndex.from_product([GRADES, ["NL", "IT"]], names=["type", "country"]).to_frame(False)
        book = book.assign(exposure_id=book["type"] + "/" + book["country"])
        self.write("exposures", book.drop(columns="type").assign(ead=1000, exposure_class="corporate"))
        secured = book[book["type"] != "none"].rename(columns={"type": "collateral_type"})
        self.write("collateral", secured.assign(collateral_id=secured["exposure_id"], market_value=1000))

    def write(self, name, frame):
        frame.to_csv(self.folder / f"{name}.csv", index=False)
        return self.folder / f"{name}.csv"

    def deliver(self, past):
        self.write("defaults", past.defaults.drop(columns="lgd"))
        self.write("cashflows", past.flows)

    def lgd(self, *arguments):
        out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
        try:
            with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
                main(["--home", str(self.folder), *map(str, arguments)])
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(err.getvalue()) from None
        return out.buffer.getvalue().decode()

    def train(self, *options):
        fixed = "--estimator ols --name m --features collateral_type --by modeller"
        self.lgd("model", "train", *fixed.split(), *options)

    def calibrate(self, *options, as_of=AS_OF):
        """Trains m@1, and approves m@2 under the policy that is proposed for it."""
        policy = self.folder / "calibrated.toml"
        self.train("--as-of", as_of)
        evidence = self.lgd("model", "calibrate", "m@1", *options, "--output", policy, "--json")
        self.train("--as-of", as_of, "--policy", policy)
        self.lgd("model", "approve", "m@2", "--by", "validator", "--from", "2000-01-01")
        return json.loads(evidence)

    def approve_estimates(self, lgds):
        """Approves a model that gives the grades these LGDs, with no add-ons, and a development sample."""
        (self.folder / "plain.toml").write_text('floors = "none"')
        data = self.write("development", development(0, lgds))
        self.train("--data", data, "--target", "realised", "--policy", self.folder / "plain.toml")
        self.lgd("model", "approve", "m@1", "--by", "validator", "--from", "2000-01-01")

    def published(self):
        """Each grade's mean best estimate, and its LGD before the margin, as a night publishes them."""
        self.lgd("run", "--as-of", AS_OF)
        scores = pd.read_csv(io.StringIO(self.lgd("export", "--as-of", AS_OF)))
        scores["downturn"] = scores["lgd_best_estimate"] + scores["addon_downturn"]
        means = scores.groupby(scores["exposure_id"].str.split("/").str[0])[["lgd_best_estimate", "downturn"]]
        return means.mean().loc[GRADES].to_numpy().T

    def backtest(self):
        found = json.loads(self.lgd("backtest", "--quarter", "2023Q4", "--json"))
        whole = {test["name"]: test["light"] for test in found["tests"] if test["segment"] == "all"}
        return {"t": whole["t"], "t_cohort": whole["t_cohort"], "verdict": found["verdict"]}


def accuracy(runs, size=15_000):
    """The published LGD less the true one, in points, over banks."""
    errors = []
    for seed in range(runs):
        with tempfile.TemporaryDirectory() as folder:
            home, past = SimulatedHome(folder), history(seed, size)
            home.deliver(past)
            home.calibrate("--downturn-years", "2008-2009,2020")
            errors.append(100 * (home.published() - [past.long_run, DOWNTURN_LGD]).ravel())
    table = pd.DataFrame(errors, columns=pd.MultiIndex.from_product([["long run", "downturn"], GRADES]))
    summary = {"mean": table.mean(), "sd": table.std(), "largest": table.abs().max()}
    print(pd.DataFrame(summary).round(1).to_string())
    print(f"Banks with all six within 3 points: {(table.abs() <= 3).all(axis=1).sum()} of {runs}")


def realised_of(past, **columns):
    """The workouts, without the reading of feeds. Their `row` is a position in the defaults."""
    empty = dict.fromkeys(["cured_amount", "discount_rate", "loss", "guaranteed"], np.nan)
    defaults = past.defaults.assign(**empty | columns, obligor_id=None, outcome=None, currency="EUR")
    defaults, flows = (
        frame.reset_index(drop=True).assign(row=range(len(frame)), bad=False)
        for frame in (defaults, past.flows)
    )
    return realise(defaults, flows, date.fromisoformat(AS_OF), WorkoutSettings(discount_rate=RATE))


def development(seed, lgds):
    """A development sample that these LGDs fit on average."""
    cases = history(10**6 + seed, 3000, cycle=False).defaults
    grade = cases["collateral_type"].map(GRADES.index)
    lgd = cases["lgd"] + (lgds - NORMAL_LGD)[grade]
    return pd.DataFrame(
        {"collateral_type": cases["collateral_type"], "predicted": lgds[grade], "realised": lgd}
    )


def lights(past, lgds, seed):
    """Every test that the verdict weighs for these estimates, on the whole sample and by grade."""
    realised, settings, quarter = realised_of(past), BacktestSettings(), Quarter(2023, 4)
    table = realised.workouts
    kind = past.defaults["collateral_type"].take(table["row"]).reset_index(drop=True)
    estimate = lgds[kind.map(GRADES.index)]
    every = pd.DataFrame({"collateral_type": kind, "predicted": estimate, "estimated": estimate})
    cohort = cohort_tests(
        every[defaulted_in(table, quarter, 12)],
        every,
        lambda within: realised.projected_by(every[["predicted"]], within).projection,
        settings,
    )
    closed = every.assign(realised=table["realised_lgd"])[closed_in(table, quarter, 12)]
    found = backtest(closed, development(seed, lgds), settings, cohort)
    whole = {test.name: test.light for test in found.results if test.segment == "all"}
    return {"t": whole["t"], "t_cohort": whole["t_cohort"], "verdict": found.verdict.light}


def alarms(runs, size=4_000):
    """The share of banks in which a test of the whole sample, or the verdict, is amber or red."""
    plans = {
        "true LGDs": (runs, {"cycle": False}, 0.0),
        "10 points too low, defaults rising": (runs // 5, {"cycle": False, "growth": 0.3}, -0.1),
        "true long-run LGDs, a cycle": (runs, {}, 0.0),
    }
    for name, (count, shape, bias) in plans.items():
        banks = (history(seed, size, **shape) for seed in range(count))
        found = pd.DataFrame(lights(past, past.long_run + bias, seed) for seed, past in enumerate(banks))
        shares = found.isin(["amber", "red"]).mean()
        print(f"{name}, {count} banks:", ", ".join(f"{test} {share:.0%}" for test, share in shares.items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["accuracy", "alarms"])
    parser.add_argument("--runs", type=int, help="Simulated banks. Default: 10 for accuracy, 100 for alarms.")
    arguments = parser.parse_args()
    if arguments.what == "accuracy":
        accuracy(arguments.runs or 10)
    else:
        alarms(arguments.runs or 100)
