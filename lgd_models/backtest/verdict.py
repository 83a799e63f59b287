"""One verdict from many tests, with its reasons.

Of 200 tests on a sound model, ten are amber by chance. So the p-values are adjusted by the method of
Benjamini and Hochberg, and the smallest sets the light: that is Simes's test that nothing at all is
wrong. Three families are adjusted apart and share the level equally, so that many small tests cannot drown
the main one: the whole sample's calibration, its deterioration, and the segments.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isnan

from scipy import stats

from lgd_models.backtest.results import ALL, Light, Result, light_for, title
from lgd_models.config.backtest import BacktestSettings

MAX_REASONS = 8
_CALIBRATION = {
    "t": ("realised LGD", "an estimate", "workout"),
    "t_cohort": ("LGD with open workouts projected", "an estimate", "recent default"),
    "elbe": ("realised LGD", "an ELBE", "workout"),
    "lgd_in_default": ("realised LGD", "an LGD in-default", "workout"),
}
"""What each test of calibration finds, what it holds that against, and what it counts."""


@dataclass(frozen=True)
class Verdict:
    """`reasons` set the light. `notes` say how far it can be relied on."""

    light: Light
    reasons: list[str]
    notes: list[str]


def adjusted(results: Sequence[Result]) -> list[Result]:
    """`results`, with `adjusted_p` on those that the verdict weighs."""
    families: dict[tuple[bool, bool], list[int]] = {}
    for position, result in enumerate(results):
        if not isnan(result.verdict_p):
            whole = result.segment == ALL
            families.setdefault((whole, whole and result.name in _CALIBRATION), []).append(position)
    done = list(results)
    for family in families.values():
        values = stats.false_discovery_control([results[position].verdict_p for position in family])
        for position, value in zip(family, values, strict=True):
            done[position] = replace(results[position], adjusted_p=min(float(value) * len(families), 1.0))
    return done


def judge(results: Sequence[Result], settings: BacktestSettings) -> Verdict:
    """The verdict on adjusted results. It is green only if the whole sample's calibration was tested."""
    failed = [result for result in results if result.adjusted_p < settings.amber]
    failed.sort(
        key=lambda r: (
            r.adjusted_p >= settings.red,
            r.segment != ALL,
            r.name not in _CALIBRATION,
            r.adjusted_p,
        )
    )
    calibration = next(result for result in results if (result.name, result.segment) == ("t", ALL))
    notes = _notes([result for result in results if result.segment == ALL and result not in failed], settings)
    notes += [
        f"Collateral fetched {result.value:.1%} of its value against a recovery rate of "
        f"{result.expected:.1%}, which is not weighed: {result.segment}."
        for result in results
        if result.name == "recovery_rate" and result.segment != ALL and result.light in ("amber", "red")
    ]
    if failed:
        return Verdict(
            light_for(min(result.adjusted_p for result in failed), settings), _reasons(failed), notes
        )
    level = [
        f"{_finding(result)}."
        for result in results
        if result.segment == ALL and result.name in _CALIBRATION and result.n
    ]
    if calibration.light == "grey":
        return Verdict("grey", [f"Calibration could not be tested ({calibration.reason}).", *level], notes)
    count = sum(not isnan(result.adjusted_p) for result in results)
    passed = f"No test fails once the number of tests, {count}, is allowed for."
    return Verdict("green", [passed, *level], notes)


def _reasons(failed: Sequence[Result]) -> list[str]:
    """A few for each segment: one fault fails many tests, and those must not crowd out another fault."""
    named: list[Result] = []
    for result in failed:
        room = 3 if result.segment == ALL else 1
        if len(named) < MAX_REASONS and sum(other.segment == result.segment for other in named) < room:
            named.append(result)
    more = [f"And {len(failed) - len(named)} more, among the tests."] * (len(failed) > len(named))
    return [*(f"{_finding(result)} (adjusted p {_p(result.adjusted_p)})." for result in named), *more]


def _finding(result: Result) -> str:
    where = "Whole sample" if result.segment == ALL else result.segment
    if result.name in _CALIBRATION:
        found, estimate, unit = _CALIBRATION[result.name]
        return (
            f"{where}: {found} averages {result.value:.1%} against {estimate} of {result.expected:.1%}, "
            f"on {result.n:,} {unit}{'s' * (result.n != 1)}"
        )
    return (
        f"{where}: {title(result.name)} is {result.value:.3f}, against {result.expected:.3f} in development"
    )


def _p(value: float) -> str:
    return "under 0.0001" if value < 0.0001 else f"{value:.4f}"


def _notes(others: Sequence[Result], settings: BacktestSettings) -> list[str]:
    """What a reader should know of the whole sample's tests that are not among the reasons."""
    lights = [result for result in others if result.light in ("amber", "red")]
    groups = {
        f"Passed with power under {settings.min_power:.0%}, so a material fault could have been missed": [
            result for result in others if result.light == "green" and not result.power >= settings.min_power
        ],
        "Amber or red alone, but within chance among so many tests": [
            result for result in lights if not isnan(result.adjusted_p)
        ],
        "Amber or red, but unreliable on skewed or two-peaked errors, and not weighed": [
            result for result in lights if result.name in ("wilcoxon", "ansari_bradley")
        ],
        "The population has shifted, which by itself does not make an LGD wrong": [
            result for result in lights if result.name.startswith("psi")
        ],
    }
    for result in others:
        if result.light == "grey":
            groups.setdefault(f"Not tested ({result.reason})", []).append(result)
    return [
        f"{text}: {', '.join(result.name for result in group)}." for text, group in groups.items() if group
    ]
