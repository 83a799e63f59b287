"""The exposures feed: one row for each identifier, in the order of the identifiers, and how usable it is."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.feed_schema import AMOUNTS, FEEDS, ColumnType
from lgd_models.config.quality import QualitySettings
from lgd_models.errors import Blocked
from lgd_models.feeds.columns.cells import mask, whole
from lgd_models.feeds.columns.headers import missing_column
from lgd_models.findings import Finding
from lgd_models.quality.checks import attributes, contradictions, under_regime
from lgd_models.quality.checks.rates import Rates
from lgd_models.quality.checks.rows import Recognised, disagreeing, with_default
from lgd_models.quality.identifiers import order_of, positions_in
from lgd_models.quality.inspection import MEND, Inspection
from lgd_models.quality.totals import Sums
from lgd_models.scoring.book import Scorer
from lgd_models.scoring.drivers import defaulted
from lgd_models.scoring.groups import terms_of_total
from lgd_models.scoring.needs import further_columns, read_as_numbers, unused_columns
from lgd_models.scoring.regulation.floors import is_foundation
from lgd_models.scoring.scope import covering, nearest_miss
from lgd_models.values import Floats, Ints, Mask, name_key

FEED = FEEDS["exposures"]
DECLARED = FEED.common_columns
"""To models, lookups and scopes, the columns that a regime reads are further columns."""
_WITH_DEFAULTS = ("seniority", "currency")


@dataclass(frozen=True)
class Roster:
    """The book's exposures in order, as the checks of the other feeds need to know them."""

    ids: pa.Array
    removed: pa.Array
    ead: Floats
    """NaN where an item's share in the exposure cannot be known."""
    version: Ints
    foundation: Mask
    regulated: Mask
    """Whether its version has a regime."""

    def find(self, feed: Inspection) -> tuple[Ints, Mask]:
        """Each row's exposure, or -1, and whether the row counts at all: those of repaid exposures do not."""
        named = feed.values("exposure_id")
        exposure = positions_in(self.ids, named)
        unknown = (exposure < 0) & mask(named.is_valid())
        repaid = np.zeros(len(feed), dtype=bool)
        repaid[unknown] = mask(pc.is_in(named.filter(unknown), value_set=self.removed))
        feed.pass_over(repaid)
        said = f"is not in the exposures feed. {MEND}"
        feed.add_fault(unknown & ~repaid, "exposure_id", "exposure_known", said)
        return exposure, ~repaid


@dataclass(frozen=True)
class Exposures:
    roster: Roster
    recognised: Recognised
    usable: Mask
    """For each row of the feed. `recognised` holds this very array, so an override can still spoil it."""
    sums: Sums


def check(
    feed: Inspection,
    rates: Rates,
    versions: Sequence[Scorer],
    as_of: date,
    quality: QualitySettings,
    *,
    further: Mapping[str, ColumnType],
    keep: Sequence[str],
) -> Exposures:
    """`further` are columns to carry along besides those that the versions need, `keep` for lgd_capital."""
    feed.run_suite()
    currency, rate = rates.of_rows(feed)
    ids = identifiers(feed)
    identified = mask(ids.is_valid())
    if not identified.any():
        message = (
            f"{feed.archive.extract.source} has no exposures. Check the extract, and `where` in lgd.toml."
        )
        raise Blocked.by(Finding(feed="exposures", rule="has_exposures", message=message))
    if quality.credit_balances == "zero":
        _accept_credit_balances(feed, identified)
    columns = {name: _usable_values(feed, name, rate) for name in feed.declared()}
    of_regime = {name: columns.pop(name) for name in FEED.under_regime if name in columns}
    columns |= {"exposure_id": ids, "currency": currency}
    columns |= {"seniority": with_default(feed.values("seniority"), "senior")}
    wanted = further_columns(versions, further, DECLARED)
    columns |= {name: feed.values(name, "code") for name, kinds in wanted.items() if "code" in kinds}
    numbers = {name: feed.values(name, "number") for name, kinds in wanted.items() if "number" in kinds}

    version = _versions(feed, columns, versions, as_of)
    regulated, foundation = under_regime.regulated(version, versions), _is_foundation(feed, version, versions)
    under_regime.check_classes(feed, version, versions)
    for name in of_regime:
        feed.excuse(name, ~regulated, flag=not versions)
        # Under a regime a model reads these amounts converted, like the feed's other ones.
        if name in AMOUNTS and (spelled := _spelling(name, numbers)):
            numbers[spelled] = np.where(regulated, of_regime[name], feed.numbers(name))
    for position, each in enumerate(versions):
        _hold_to_needs(feed, each, identified & (version == position), foundation)

    ead = columns["ead"]
    chosen, shareable = _one_row_each(feed, ids, identified, ead, columns | of_regime)
    contradictions.flag_doubtful_defaults(feed, identified, as_of)
    if "annual_sales" in columns:
        under_regime.flag_large_corporates(feed, columns["annual_sales"], version, versions, rates)
    own, sums = feed.archive.own(), Sums()
    if "facility_limit" in columns:
        sums = under_regime.count_missing_undrawn(feed, columns, chosen[own[chosen]], version, versions)
    feed.note_faults(~identified, "rejected")
    feed.note_faults(identified, "fallback")
    surplus, rejected = identified & own, ~identified & own
    surplus[chosen] = False
    usable = ~feed.failing()
    standing = {
        "row": feed.archive.source_rows(),
        "position": feed.archive.positions(),
        "usable": usable,
        "rate": rate,
        "version": version,
        "source": feed.archive.sources(),
        **({"attributes": attributes.as_json(feed, keep)} if keep else {}),
    }
    parts = {"exposures": columns, "standing": standing, "numbers": numbers, "regime_columns": of_regime}
    named = {f"{part}/{name}": column for part, some in parts.items() for name, column in some.items()}
    of_chosen = version[chosen], foundation[chosen], regulated[chosen]
    return Exposures(
        Roster(ids.take(chosen), feed.archive.removed(), shareable, *of_chosen),
        Recognised(named, chosen, np.arange(len(chosen), dtype=np.int32)),
        usable,
        {
            "rows_read": int(own.sum()),
            "rows_rejected": int(rejected.sum()),
            "rows_counted_once": int(surplus.sum()),
            "rows_merged": int((surplus & ~usable).sum()),
            "ead_read": terms_of_total(ead[own]),
            "ead_rejected": terms_of_total(ead[rejected]),
            "ead_counted_once": terms_of_total(ead[surplus]),
            **sums,
        },
    )


def identifiers(feed: Inspection) -> pa.Array:
    """One that a spreadsheet has mangled stays as written, so that its EAD is published, as a fallback."""
    ids, mangled = feed.values("exposure_id"), feed.unreadable("exposure_id")
    if not len(mangled):
        return ids
    rows = np.zeros(len(feed), dtype=bool)
    rows[mangled] = True
    found = [text and text.strip() for text in feed.archive.found("exposure_id", mangled)]
    return pc.replace_with_mask(ids, pa.array(rows), pa.array(found, ids.type))


def _accept_credit_balances(feed: Inspection, identified: Mask) -> None:
    for name in (name for name in ("ead", "drawn") if name in feed.declared()):
        credit = identified & (feed.numbers(name) < 0)
        feed.excuse(name, credit, flag=False)
        if name == "ead":
            feed.note(credit, name, "credit_balance", "flagged", "is a credit balance, and is scored as 0.")


def _usable_values(feed: Inspection, name: str, rate: Floats) -> Any:
    """Numbers and dates that failed a rule become empty, and amounts are converted."""
    if FEED.columns[name] not in ("number", "date"):
        return feed.values(name)
    if FEED.columns[name] == "date":
        return pc.if_else(feed.failing(name), None, feed.values(name))
    numbers = np.where(feed.failing(name), np.nan, feed.numbers(name))
    if name in ("ead", "drawn", "maturity_years"):
        # A credit balance that was accepted owes nothing, and a loan past its maturity has no time left.
        numbers = np.maximum(numbers, 0)
    # Adding 0 turns -0.0 into 0.0, which divides the right way.
    return numbers * rate + 0.0 if name in AMOUNTS else numbers


def _spelling(name: str, names: Iterable[str]) -> str | None:
    return next((each for each in names if name_key(each) == name_key(name)), None)


def _scope_values(feed: Inspection, columns: dict[str, Any], name: str, version: Scorer, as_of: date) -> Any:
    if name == "defaulted":
        return defaulted(feed.values("default_date").to_pandas(date_as_object=False), as_of)
    if not (feed.resolve(name) or _spelling(name, _WITH_DEFAULTS)):
        remedy = f"The scope of {version.label} goes by it. Add it, or approve a version with another scope."
        missing = missing_column(feed.feed, feed.archive.extract.source, name, feed.names, remedy)
        raise Blocked.by(replace(missing, rule="scope_column_present"))
    spelled = _spelling(name, columns)
    return pa.array(columns[spelled] if spelled else feed.values(name, "code")).to_pandas()


def _versions(feed: Inspection, columns: dict[str, Any], versions: Sequence[Scorer], as_of: date) -> Ints:
    if not versions:
        return np.full(len(feed), -1, dtype=np.int16)
    scoped = pd.DataFrame(index=pd.RangeIndex(len(feed)))
    for each in versions:
        for name in each.policy.scope:
            scoped[name] = _scope_values(feed, columns, name, each, as_of)
    version = covering(scoped, [each.policy for each in versions])
    uncovered = np.flatnonzero((version < 0) & ~feed.failing())
    blamed = nearest_miss(scoped.take(uncovered), [each.policy for each in versions])
    said = "is in the scope of no model version in force. Approve a version that covers it."
    for name in np.unique(blamed):
        rows = np.zeros(len(feed), dtype=bool)
        rows[uncovered[blamed == name]] = True
        feed.add_fault(rows, feed.resolve(str(name)), "version_in_scope", said)
    return version


def _hold_to_needs(feed: Inspection, version: Scorer, rows: Mask, foundation: Mask) -> None:
    """A field that the version does not use is only flagged. One that it reads as a number must be one."""
    for name in unused_columns(version):
        feed.excuse(name, rows, flag=True)
    for name in read_as_numbers(version, DECLARED):
        needed = np.zeros(len(feed), dtype=bool)
        needed[feed.unreadable(name, "number")] = True
        needed &= rows & ~foundation & ~feed.failing(None)
        said = f"is not a number, which {version.label} needs. {MEND}"
        feed.add_fault(needed, feed.resolve(name), "driver_readable", said)


def _is_foundation(feed: Inspection, version: Ints, versions: Sequence[Scorer]) -> Mask:
    foundation = np.zeros(len(feed), dtype=bool)
    classes = feed.values("exposure_class").to_pandas()
    treatment = feed.values("treatment").to_pandas() if feed.under_regime else pd.Series()
    for position, each in enumerate(versions):
        foundation |= (version == position) & is_foundation(classes, treatment, each.policy)
    return foundation


def _one_row_each(
    feed: Inspection, ids: pa.Array, identified: Mask, ead: Floats, columns: dict[str, Any]
) -> tuple[Ints, Floats]:
    """The row that stands for each identifier, in order, and the EAD by which items are shared."""
    if identified.all() and pc.all(pc.less(ids[:-1], ids[1:]), min_count=0).as_py():
        return np.arange(len(ids), dtype=np.int32), ead
    order = order_of(ids)
    in_order = ids.take(order)
    first = np.append(True, mask(pc.not_equal(in_order[:-1], in_order[1:])))
    if first.all():
        return order, ead[order]
    group = np.full(len(ids), -1, dtype=np.int32)
    group[order] = np.cumsum(first) - 1
    rows = order[~(first & np.append(first[1:], True))]

    def every_column() -> Iterator[tuple[str, Any]]:
        for name in feed.names:
            yield name, columns[name] if feed.declared_kind(name) else _own_values(feed, name)

    differing = np.zeros(len(ids), dtype=bool)
    for name, positions in disagreeing(group, rows, every_column()).items():
        new = np.zeros(len(ids), dtype=bool)
        new[positions[~differing[positions]]] = True
        differing |= new
        said = f"differs from another row with this exposure_id, in {feed.archive.heading(name)}. Keep one."
        feed.add_fault(new, None, "exposure_id_unique", said)
    # Of rows that differ the largest EAD stands. Their content settles a tie, since their order must not.
    content = pa.table({name: pa.array(values.take(rows)) for name, values in columns.items()}).to_pandas()
    tie_break = pd.util.hash_pandas_object(content, index=False).to_numpy()
    sound = ~feed.failing()[rows]
    ranked = rows[np.lexsort((rows, tie_break, sound, -np.nan_to_num(ead[rows], nan=-1), group[rows]))]
    standing = np.append(True, np.diff(group[ranked]) > 0)
    chosen = order[first]
    chosen[group[ranked[standing]]] = ranked[standing]
    twice = ranked[~standing & ~differing[ranked]]
    feed.note(twice, None, "exposure_repeated", "counted_once", "repeats an earlier one. Remove it.")
    shareable = ead[chosen]
    shareable[group[rows[np.isnan(ead[rows])]]] = np.nan
    return chosen, shareable


def _own_values(feed: Inspection, name: str) -> pa.Array:
    """A further column's values, which are not kept. One that is in the file twice cannot be compared."""
    if feed.archive.extract.columns[name].repeated:
        return pa.nulls(len(feed), pa.string())
    return whole(feed.archive.column(name, "code").values)
