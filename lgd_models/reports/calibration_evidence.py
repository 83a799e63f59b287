"""The evidence for a proposed policy, as lines of text."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from lgd_models.development.downturn_years import spans
from lgd_models.estimators.columns import aligned
from lgd_models.reports.formats import amount, number, percent

METHODS = {
    "observed": "the observed impact",
    "macro": "downturn macro values",
    "last_resort": "the last-resort rule",
}


def evidence_lines(evidence: Mapping[str, Any]) -> list[str]:
    margins = {name: percent(value) for name, value in evidence["margins"].items()}
    return [
        f"Proposed policy for {evidence['model_version']}, from {evidence['data']}",
        f"SHA-256 of the cases: {evidence['sha256']}",
        f"Long-run average LGD: {percent(evidence['long_run_average'])}",
        *_table(evidence["years"], year=str, defaults=amount, average=percent, loss_rate=percent),
        *_buckets(evidence["buckets"], evidence["bucket_lift"]),
        *_downturn(evidence["downturn"]),
        "",
        "Margin {total} on average: A {a} and B {b} as given, and C {c}, by grade at {confidence}.".format(
            **margins
        ),
        *_factors(evidence["default_factor"]),
        *_recovery_rates(evidence.get("recovery_rates")),
        *([""] if evidence["warnings"] else []),
        *(f"Warning: {warning}" for warning in evidence["warnings"]),
    ]


def _buckets(buckets: list[dict[str, Any]], lift: float) -> Iterator[str]:
    figures = dict.fromkeys(("average", "legal_risk", "value", "proposed"), percent)
    yield from (
        "",
        f"Buckets, less their mean legal risk, and lifted by {percent(lift)} to reach that average:",
    )
    yield from _table(buckets, grade=str, start=percent, defaults=amount, **figures)
    if tested := [row for row in buckets if not pd.isna(row["differs"])]:
        yield from ("", "Did each grade lose more than the one below, and is it homogeneous?")
        yield from _table(
            tested,
            grade=str,
            differs=_yes,
            differs_p=number,
            homogeneous=_yes,
            homogeneous_p=number,
            split_by=_text,
            gap=percent,
        )


def _downturn(downturn: Mapping[str, Any]) -> Iterator[str]:
    yield from ("", f"Downturn LGD, by {METHODS[downturn['method']]}:")
    if downturn["worst_years"]:
        each = "; ".join(f"{name} {spans(years)}" for name, years in downturn["worst_years"].items())
        yield f"The macro feed proposes --downturn-years {spans(downturn['proposed_years'])} ({each})."
    if downturn["macro"]:
        values = ", ".join(f"{name} = {value:g}" for name, value in downturn["macro"].items())
        yield f"These grades go by the prediction at {values}."
    yield from _table(downturn["downturns"], years=str, defaults=amount, average=percent)
    yield from _table(
        downturn["grades"],
        grade=str,
        start=percent,
        defaults=amount,
        average=percent,
        lgd=percent,
        basis=_text,
        proposed=percent,
        margin_c=percent,
    )
    yield "The add-on that each method would give:"
    figures = dict.fromkeys(("average", "observed", "macro", "last_resort"), percent)
    yield from _table(downturn["segments"], segment=str, defaults=amount, **figures)
    years = " and ".join(map(str, downturn["reference_years"]))
    reference = f"{percent(downturn['reference_value'])} (from {years})" if years else "not known"
    yield f"Downturn LGD {percent(downturn['lgd'])}; the reference value is {reference}."


def _factors(factors: Mapping[str, Any]) -> list[str]:
    rows = _table(
        factors["segments"], segment=str, snapshots=amount, average=percent, estimate=percent, factor=number
    )
    return ["", f"In-default factor{' by ' + factors['by'] if factors['by'] else ''}:", *rows] if rows else []


def _recovery_rates(rates: Mapping[str, Any] | None) -> Iterator[str]:
    if rates:
        figures = dict.fromkeys(("observed", "low", "high", "weight", "current", "proposed"), percent)
        yield from ("", "Recovery rates, with their 95% intervals and the weight of the liquidations:")
        yield from _table(rates["types"], collateral_type=str, liquidations=amount, **figures)
        yield from (f"Left out: {count:,} items {reason}." for reason, count in rates["left_out"].items())


def _yes(passed: bool) -> str:
    return "yes" if passed else "no"


def _text(value: str | float | None) -> str:
    return value if isinstance(value, str) else "-"


def _table(rows: list[dict[str, Any]], **formats: Any) -> list[str]:
    cells = [[show(row[name]) for name, show in formats.items()] for row in rows]
    return (
        [f"  {line}" for line in aligned([[name.replace("_", " ") for name in formats], *cells])]
        if rows
        else []
    )
