"""Realised LGD from the defaults and cashflows feeds."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lgd_models.config.documents import unknown
from lgd_models.config.feed_schema import AMOUNTS, FEEDS
from lgd_models.config.home import Home
from lgd_models.errors import Blocked, UsageError
from lgd_models.estimators.columns import Kind
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.dated_paths import dated_paths
from lgd_models.feeds.sources.snapshots import Snapshots
from lgd_models.findings import Finding
from lgd_models.pipelines.defaults import dated_feeds
from lgd_models.pipelines.defaults.driver_columns import kind_of, read_drivers, spelled
from lgd_models.pipelines.installation import Installation
from lgd_models.quality.checks import rates
from lgd_models.quality.inspection import Inspection
from lgd_models.quality.listing import findings_table
from lgd_models.scoring.macro import is_macro, macro_drivers
from lgd_models.values import Floats, Ints, Mask
from lgd_models.warehouse.realised import replace_findings, replace_workouts
from lgd_models.workout.averages import final_lgd, long_run_average, yearly_averages
from lgd_models.workout.realised import Realised, realise
from lgd_models.workout.screening import COLLATERAL_COLUMNS, MANY, reversed_kinds

log = logging.getLogger(__name__)

CONVERTED = AMOUNTS | {"guaranteed", "net_ead", "net_collateral"}
SEGMENTS = (
    *("exposure_class", "collateral_type", "seniority", "counterparty_type"),
    *("coverage_ratio", "coverage_class"),
)
"""The columns of the defaults feed that open workouts are always projected by, where it has them."""


@dataclass(frozen=True)
class Workouts:
    home: Home
    as_of: date
    feeds_date: date
    """The date for which feeds are read. It may be later than `as_of`."""
    realised: Realised
    defaults: Archive
    findings: pd.DataFrame
    """As lgd_data_issues has them."""
    left_out: dict[str, int]
    """The rows of the defaults feed that are not in `table`, by reason."""
    flows_left_out: int
    inputs: dict[str, str]

    @cached_property
    def table(self) -> pd.DataFrame:
        """The workouts, with `ead` in the reporting currency. It is empty where a currency has no rate."""
        return self.realised.workouts.assign(ead=self.realised.workouts["ead_at_default"] * self.rate)

    @cached_property
    def rate(self) -> Floats:
        settings, currency = self.home.settings, self.realised.workouts["currency"]
        needed = "fx_rates" in settings.feeds and (currency != settings.reporting_currency).any()
        feed = None
        if needed and dated_feeds.newest_date(self.home, ["fx_rates"], self.feeds_date):
            feed = dated_feeds.nearest(self.home, "fx_rates", self.feeds_date)
        known = rates.check(feed, settings.reporting_currency, {}, settings.quality.trusted_rates)
        rate = currency.map(known.usable).astype("float64")
        if lacking := sorted(set(currency[rate.isna()])):
            log.info("No exchange rate for %s: those LGDs stand, but have no EAD.", ", ".join(lacking))
        return np.asarray(rate, dtype=np.float64)

    @cached_property
    def macro(self) -> tuple[pd.DataFrame, str]:
        return dated_feeds.macro_observations(self.home, self.feeds_date)

    @cached_property
    def positions(self) -> Ints:
        """Where each workout is in the defaults feed."""
        return np.searchsorted(
            self.defaults.source_rows(), np.asarray(self.realised.workouts["row"], np.int64)
        )

    def own_columns(self, kinds: Mapping[str, Kind]) -> tuple[pd.DataFrame, dict[str, Mask]]:
        """Those drivers that the defaults feed has, for each workout, and the rows where each is unusable."""
        frame, unreadable = read_drivers(self.defaults, kinds)
        frame = frame.take(self.positions).reset_index(drop=True)
        unusable = {name: rows[self.positions] for name, rows in unreadable.items()}
        for name in (name for name in frame if name in CONVERTED and kinds[name] == "number"):
            unusable[name] |= frame[name].notna().to_numpy() & np.isnan(self.rate)
            frame[name] *= self.rate
        if "ead" in kinds and "ead" not in frame:
            frame["ead"], unusable["ead"] = self.table["ead"], np.isnan(self.rate)
        if "currency" in kinds:
            frame["currency"] = self.realised.workouts["currency"]
        return frame, unusable

    def drivers(self, kinds: Mapping[str, Kind], dates: Any = None) -> pd.DataFrame:
        """The feed's own columns, and macro drivers as known on `dates` (the default dates, if none)."""
        frame, _ = self.own_columns(kinds)
        if macro := [name for name in kinds if is_macro(name) and name not in frame]:
            days = self.realised.workouts["default_date"] if dates is None else dates
            frame[macro] = macro_drivers(self.macro[0], macro, days)
        return frame

    def projected_by(self, drivers: pd.DataFrame, within: Ints | None = None) -> Realised:
        """As `Realised.projected_by`, with the feed's own segments beside `drivers`."""
        if not self.realised.projection.at_stake.any():
            return self.realised
        further = self._segments.drop(columns=drivers.columns, errors="ignore")
        both = further if drivers.empty else drivers.join(further)
        return self.realised.projected_by(both, within)

    @cached_property
    def _segments(self) -> pd.DataFrame:
        named, columns = spelled(self.home.settings.workout.project_by), {}
        for name in (name for name in named if not self.defaults.resolve(name)):
            said = unknown("column", name, self.defaults.names)
            raise UsageError(f"project_by under [workout] in lgd.toml: the defaults feed has an {said}")
        for name in filter(self.defaults.resolve, spelled([*SEGMENTS, *named])):
            try:
                kind = kind_of(name, self.defaults, "project_by under [workout] in lgd.toml")
                columns[name] = self.own_columns({name: kind})[0][name]
            except Blocked as error:
                if name in named:
                    raise
                log.info("Open workouts are not projected by %s. %s", name, error)
        return pd.DataFrame(columns, self.realised.workouts.index)

    @property
    def too_few_usable(self) -> bool:
        """Whether the usable defaults are no fair sample of the feed's."""
        unusable, usable = self.left_out.get("unusable", 0), len(self.realised.workouts)
        allowed = max(1, self.home.settings.quality.max_bad_share * (unusable + usable))
        return (unusable > 0 and not usable) or (unusable + usable >= MANY and unusable > allowed)

    def check_usable(self) -> None:
        if self.too_few_usable:
            unusable, usable = self.left_out["unusable"], len(self.realised.workouts)
            said = f"None of the {unusable:,} defaults is usable."
            if usable:
                said = (
                    f"{unusable:,} of {unusable + usable:,} defaults are unusable, and max_bad_share is "
                    f"{self.home.settings.quality.max_bad_share:.1%}. The rest may be no fair sample. "
                    "Correct the feeds, or raise max_bad_share under [quality] in lgd.toml."
                )
            examples = self.findings.query("consequence == 'left_out'").drop_duplicates(["feed", "rule"])
            raise Blocked("\n".join([said, *examples["message"]]))

    def summary(self) -> dict[str, Any]:
        workouts = self.table
        final = final_lgd(workouts)
        counts = {
            status: int((workouts["status"] == status).sum()) for status in ("closed", "open", "merged")
        }
        found = self.findings.groupby(["feed", "rule", "consequence"], as_index=False)
        return {
            "as_of": self.as_of,
            "defaults_read": len(self.defaults),
            **counts,
            "left_out": self.left_out,
            "flows_left_out": self.flows_left_out,
            "long_run_average": long_run_average(final),
            "closed_average": long_run_average(final[workouts["status"] == "closed"]),
            "years": yearly_averages(workouts["default_date"], final, workouts["ead"]).to_dict("records"),
            "findings": found.agg(rows=("message", "size"), example=("message", "first")).to_dict("records"),
            "inputs": self.inputs,
        }


def load_workouts(site: Installation, as_of: date | None, *, or_later: bool = False) -> Workouts:
    """With no date, from the newest feeds. `or_later` takes the next delivery where `as_of` has none."""
    home = site.home
    if "defaults" not in home.settings.feeds:
        raise UsageError("Workouts come from the defaults feed. List [feeds.defaults] in lgd.toml.")
    names = [name for name in ("defaults", "cashflows") if name in home.settings.feeds]
    day = as_of or dated_feeds.newest_date(home, names)
    if day is None:
        raise Blocked(f"There is no date with a feed of {' and '.join(names)}. Deliver it, or give --as-of.")
    if or_later:
        day = dated_feeds.next_date(home, names, day)
    log.info("Reading the workouts.")
    with Snapshots() as snapshots:
        feeds: dict[str, Inspection] = {
            name: dated_feeds.inspect(home, name, day, snapshots) for name in names
        }
    defaults = _defaults(feeds["defaults"], home.settings.reporting_currency)
    flows = _flows(feeds.get("cashflows"), feeds["defaults"].archive, defaults)
    dated = bool(dated_paths(home, names))
    as_of = as_of or (day if dated else _last_entry(defaults, flows, day))
    realised = realise(defaults, flows, as_of, home.settings.workout)
    findings = _findings(feeds, realised.findings)
    workouts = Workouts(
        home,
        as_of,
        day,
        realised,
        feeds["defaults"].archive,
        findings,
        _left_out(defaults, realised, as_of),
        findings.query("feed == 'cashflows' and consequence == 'left_out'")["row"].nunique(),
        {name: feed.archive.extract.input_sha256 for name, feed in feeds.items()},
    )
    return replace(workouts, realised=workouts.projected_by(pd.DataFrame()))


def publish_realised(site: Installation, as_of: date) -> Workouts:
    """Replaces the date's rows of lgd_realised, and its findings, in one transaction."""
    try:
        workouts = load_workouts(site, as_of)
    except Blocked as error:
        with site.warehouse.write(lock="realised") as connection:
            replace_findings(connection, as_of, findings_table(error.findings).to_pandas())
        raise
    with site.warehouse.write(lock="realised") as connection:
        replace_findings(connection, as_of, workouts.findings)
        if not workouts.too_few_usable:
            replace_workouts(connection, as_of, workouts.realised.workouts)
    workouts.check_usable()
    return workouts


def _last_entry(defaults: pd.DataFrame, flows: pd.DataFrame, today: date) -> date:
    """An extract with no date may be old, and the time since must not pass for months without a recovery."""
    dates = pd.concat([defaults["default_date"], defaults["resolution_date"], flows["date"]])
    past = dates[dates <= pd.Timestamp(today)]
    return past.max().date() if len(past) else today


def _defaults(feed: Inspection, reporting_currency: str) -> pd.DataFrame:
    frame, archive = dated_feeds.checked_frame(feed), feed.archive
    # Rows with one default_id are the same default only if their drivers agree too.
    repeated = np.flatnonzero(frame["default_id"].duplicated(keep=False))
    further = (
        [name for name in archive.names if name not in FEEDS["defaults"].columns] if len(repeated) else []
    )
    drivers = pd.DataFrame({name: archive.found(name, repeated) for name in further}, index=repeated)
    return frame.assign(
        currency=frame["currency"].astype("str").fillna(reporting_currency),
        guaranteed=feed.numbers("guaranteed"),
        drivers=pd.util.hash_pandas_object(drivers, index=False).astype("str") if further else "",
    )


def _flows(feed: Inspection | None, archive: Archive, defaults: pd.DataFrame) -> pd.DataFrame:
    if feed is None:
        types = {
            "default_id": "str",
            "date": "datetime64[s]",
            "kind": "str",
            "amount": "float64",
            "bad": "bool",
        }
        return pd.DataFrame(columns=[*types, "row"]).astype(types)
    flows = dated_feeds.checked_frame(feed, dispensable=COLLATERAL_COLUMNS)
    removed = flows["default_id"].isin(archive.removed().to_pandas()).to_numpy()
    feed.pass_over(removed)
    flows = flows[~removed]
    # Every write-off would otherwise pass for a total loss.
    needing_flows = defaults["loss"].isna() & (defaults["outcome"] != "cured")
    expected = max(len(flows), needing_flows.sum()) >= MANY
    if expected and not flows["default_id"].isin(defaults["default_id"].dropna()).any():
        message = (
            f"{feed.archive.extract.source}: none of its {len(flows):,} flows belongs to any of the "
            f"{len(defaults):,} defaults. Check the extract, and that both feeds spell default_id alike."
        )
        raise Blocked.by(Finding(feed="cashflows", column="default_id", rule="has_flows", message=message))
    for kind, (count, negative) in reversed_kinds(flows).iterrows():
        message = (
            f"{feed.archive.extract.source}, column amount: {negative:,} of the {count:,} flows of kind "
            f"{kind} are negative, so the ledger's sign is the other way round. The kind gives a flow "
            "its direction, and a negative amount reverses one. Turn the sign of these flows in the extract."
        )
        raise Blocked.by(Finding(feed="cashflows", column="amount", rule="sign", message=message))
    return flows


def _findings(feeds: Mapping[str, Inspection], found: pd.DataFrame) -> pd.DataFrame:
    for _, rows in found.groupby(["feed", "column", "rule", "consequence", "said"]):
        first = rows.iloc[0]
        feed = feeds[first["feed"]]
        positions = np.searchsorted(feed.archive.source_rows(), rows["row"].to_numpy())
        feed.note(positions, first["column"], first["rule"], first["consequence"], first["said"])
    findings: pd.DataFrame = pa.concat_tables(feed.findings() for feed in feeds.values()).to_pandas()
    return findings.astype({"row": "Int64"})


def _left_out(defaults: pd.DataFrame, realised: Realised, as_of: date) -> dict[str, int]:
    copies = realised.findings.query("consequence == 'counted_once'")["row"]
    absent = defaults[~defaults["row"].isin(realised.workouts["row"]) & ~defaults["row"].isin(copies)]
    later = int((absent["default_date"] > pd.Timestamp(as_of)).sum())
    counts = {"unusable": len(absent) - later, "counted once": len(copies), "after the as-of date": later}
    return {reason: count for reason, count in counts.items() if count}
