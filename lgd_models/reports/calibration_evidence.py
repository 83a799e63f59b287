"""The evidence for a proposed policy, as lines of text."""

from collections.abc import Mapping
from typing import Any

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
        "",
        f"Buckets, lifted by {percent(evidence['bucket_lift'])} to reach the long-run average:",
        *_table(
            evidence["buckets"],
            start=percent,
            defaults=amount,
            average=percent,
            value=percent,
            proposed=percent,
        ),
        "",
        *_downturn(evidence["downturn"]),
        "",
        "Margin {total}: A {a} and B {b} as given, and C {c} by bootstrap, at {confidence}.".format(
            **margins
        ),
        *_factors(evidence["default_factor"]),
        *([""] if evidence["warnings"] else []),
        *(f"Warning: {warning}" for warning in evidence["warnings"]),
    ]


def _downturn(downturn: Mapping[str, Any]) -> list[str]:
    years = " and ".join(map(str, downturn["reference_years"]))
    reference = f"{percent(downturn['reference_value'])} (from {years})" if years else "not known"
    figures = dict.fromkeys(("average", "observed", "macro", "last_resort"), percent)
    return [
        f"Downturn add-on, by {METHODS[downturn['method']]}:",
        *_table(downturn["segments"], segment=str, defaults=amount, **figures),
        f"Downturn LGD {percent(downturn['lgd'])}; the reference value is {reference}.",
    ]


def _factors(factors: Mapping[str, Any]) -> list[str]:
    rows = _table(
        factors["segments"], segment=str, snapshots=amount, average=percent, estimate=percent, factor=number
    )
    return ["", f"In-default factor{' by ' + factors['by'] if factors['by'] else ''}:", *rows] if rows else []


def _table(rows: list[dict[str, Any]], **formats: Any) -> list[str]:
    cells = [[show(row[name]) for name, show in formats.items()] for row in rows]
    return (
        [f"  {line}" for line in aligned([[name.replace("_", " ") for name in formats], *cells])]
        if rows
        else []
    )
