"""Training cases from workouts, with the drivers of an archived night or else the defaults feed's own."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from lgd_models.config.documents import unknown
from lgd_models.development.targets import RECOVERY_MONTHS
from lgd_models.development.training_set import IMPLAUSIBLE_LGD, TrainingSet, case_frame
from lgd_models.errors import UsageError
from lgd_models.estimators.columns import Kind
from lgd_models.pipelines.defaults.driver_columns import (
    KNOWN_KINDS,
    as_kinds,
    kind_of,
    outside_scope,
    segment_kinds,
    unknown_macro,
    with_legal_risk,
)
from lgd_models.pipelines.defaults.past_nights import PastNights, Sightings
from lgd_models.pipelines.defaults.workouts import Workouts
from lgd_models.pipelines.installation import Installation
from lgd_models.scoring.macro import is_macro, macro_drivers
from lgd_models.scoring.needs import from_the_feed
from lgd_models.scoring.policy import Policy
from lgd_models.values import Floats, Ints, Mask, name_key
from lgd_models.workout.calendar import Dates, add_months, as_days, whole_months

SNAPSHOT_MONTHS = 3
SMALLEST_BALANCE = 0.01
"""Under this share of the EAD at default, a small cost is a huge LGD."""
PROVISIONS = ("provision", "provision_ratio")
_BY_AGE = ("defaulted", "months_in_default")


class WorkoutCases:
    def __init__(
        self,
        site: Installation,
        workouts: Workouts,
        policy: Policy,
        features: Sequence[str],
        categorical: Sequence[str] = (),
        segments: Sequence[str] = (),
    ) -> None:
        self.workouts, self.policy, self.features = workouts, policy, list(features)
        workouts.check_usable()
        self.realised, self._projected = workouts.realised, False
        self.nights = PastNights(site, policy, workouts.as_of)
        as_codes = {name_key(name) for name in categorical}
        self.kinds: dict[str, Kind] = segment_kinds(policy, *segments) | {
            name: "category" if name_key(name) in as_codes else self._kind(name) for name in features
        }

    def before_default(self, include_open: bool, target: str | None = None) -> TrainingSet:
        """A case for each default, with its drivers from up to a year before. `target` replaces total LGD."""
        table = self.workouts.table
        # What was recovered within a horizon is known of an open workout too.
        include_open = include_open or target in RECOVERY_MONTHS
        wanted = (table["status"] == "closed") | ((table["status"] == "open") & include_open)
        seen = self.nights.before_default(table[wanted], self.kinds)
        unseen = np.setdiff1d(np.flatnonzero(wanted), seen.workout)
        start = as_days(table["default_date"])
        drivers = self._own(unseen, defaulted="false", months_in_default=0.0)
        own = Sightings(unseen, start[unseen], drivers, table["ead_at_default"].to_numpy()[unseen])
        both = Sightings.joined([seen, own])
        drivers, reasons = self._completed(both, len(seen.workout))
        if target:
            outcome, reasons[f"with no {target} known"] = self._other_target(target, both.workout)
        else:
            if include_open:
                self.project(drivers, both.workout)
            outcome = self.realised.projection.lgd[both.workout]
        ead = table["ead"].to_numpy()[both.workout]
        data = self._assembled(both, drivers, reasons, outcome, ead)
        data = data.noting(*_origins(len(seen.workout), len(outcome), "defaults"))
        return _counting(replace(data, target=target or data.target), self.workouts, include_open)

    def project(self, drivers: pd.DataFrame, positions: Ints, within: Ints | None = None) -> None:
        """From now on, open workouts are projected by these drivers of the workouts at `positions`."""
        # These mark a workout's age, and a group of young ones has no endings to learn from.
        ageless = [name for name in drivers.columns if not is_macro(name) and name not in _BY_AGE]
        first = drivers[ageless].set_axis(positions).loc[~pd.Index(positions).duplicated()]
        self.realised, self._projected = self.workouts.projected_by(first, within), True

    def _other_target(self, target: str, positions: Ints) -> tuple[Floats, Mask]:
        """Its values, and the cases to leave out."""
        table = self.workouts.table.iloc[positions]
        lacking = table[target].isna().to_numpy()
        if target in RECOVERY_MONTHS:
            horizon = add_months(as_days(table["default_date"]), RECOVERY_MONTHS[target])
            young = horizon > self.realised.as_of
            # While others of their age are open, the young workouts that have closed are the quick ones.
            lacking = lacking | (young & (young & (table["status"] == "open")).any())
        return table[target].to_numpy(), lacking

    def in_default(self, include_open: bool = False) -> TrainingSet:
        """A case for each quarter that a workout spent in default, with the LGD of its later flows."""
        table = self.workouts.table
        is_open, tomorrow = table["status"] == "open", pd.Timestamp(self.workouts.as_of + timedelta(days=1))
        table = table.assign(resolution_date=table["resolution_date"].mask(is_open, tomorrow))
        wanted = table[(table["status"] == "closed") | (is_open & include_open)]
        seen = self.nights.in_default(wanted[wanted["basis"] == "flows"], self.kinds)
        rows, days, months = self._quarters(wanted[~wanted.index.isin(seen.workout)])
        balance = self.realised.outstanding(rows, days)
        ead = balance * self.workouts.rate[rows]
        own = Sightings(
            rows, days, self._own(rows, defaulted="true", months_in_default=months, ead=ead), balance
        )
        both = Sightings.joined([seen, own])
        large = both.balance >= SMALLEST_BALANCE * table["ead_at_default"].to_numpy()[both.workout]
        drivers, reasons = self._completed(both, len(seen.workout))
        if include_open and not self._projected:
            self.project(drivers, both.workout)
        lgd = np.where(large, self.realised.lgd_from(both.workout, both.day, both.balance), np.nan)
        reasons = {"with next to nothing outstanding": np.isnan(lgd), **reasons}
        data = self._assembled(both, drivers, reasons, lgd, both.balance * self.workouts.rate[both.workout])
        data = data.noting(*_origins(len(seen.workout), len(lgd), "snapshots"))
        data = _counting(data, self.workouts, include_open)
        if len(rows):
            data = data.noting(
                f"{len(rows):,} snapshots in default repeat the defaults feed's drivers, and so miss any "
                "change during the workout, such as a new rating."
            )
        return replace(data, source=f"snapshots in default of {data.source}", target="LGD of the later flows")

    def _kind(self, name: str) -> Kind:
        defaults = self.workouts.defaults
        if name in KNOWN_KINDS or is_macro(name) or defaults.resolve(name):
            return kind_of(name, defaults)
        if name_key(name) not in map(name_key, self.nights.names):
            known = {*KNOWN_KINDS, *defaults.names, *self.nights.names}
            raise UsageError(f"--features: {unknown('driver', name, known)}")
        return self.nights.kind(name)

    def _quarters(self, table: pd.DataFrame) -> tuple[Ints, Dates, Ints]:
        start, end = (
            as_days(table["default_date"]),
            as_days(table["resolution_date"].fillna(table["default_date"])),
        )
        count = np.maximum(whole_months(start, end - np.timedelta64(1, "D")), 0) // SNAPSHOT_MONTHS + 1
        # The feed's one provision for a default says nothing of later quarters. Nor does a lone loss.
        count[(table["basis"] == "loss").to_numpy() | any(name in self.features for name in PROVISIONS)] = 1
        months = (np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)) * SNAPSHOT_MONTHS
        return np.repeat(table.index.to_numpy(), count), add_months(np.repeat(start, count), months), months

    def _own(self, rows: Ints, **known: str | float | Floats | Ints) -> pd.DataFrame:
        """The defaults feed's columns, with the drivers that follow from the workout itself."""
        frame, _ = self.workouts.own_columns(self.kinds)
        if "provision_ratio" in self.kinds and "provision_ratio" not in frame:
            provision, _ = self.workouts.own_columns({"provision": "number"})
            if "provision" in provision:
                frame["provision_ratio"] = provision["provision"] / self.workouts.table["ead"]
        given = {name: values for name, values in known.items() if name in self.kinds}
        frame = frame.take(rows).reset_index(drop=True).assign(**given)
        frame = with_legal_risk(frame, self.policy)
        return as_kinds(frame[[name for name in frame if name in self.kinds]], self.kinds)

    def _assembled(
        self, seen: Sightings, drivers: pd.DataFrame, reasons: dict[str, Mask], lgd: Floats, ead: Floats
    ) -> TrainingSet:
        workouts, inputs = self.workouts, dict(self.workouts.inputs)
        if macro := [name for name in self.features if is_macro(name) and name not in drivers]:
            observations, inputs["macro"] = workouts.macro
            drivers[macro] = macro_drivers(observations, macro, seen.day)
            reasons |= unknown_macro(drivers[macro], observations)
        for name in (name for name in self.features if name not in drivers):
            raise UsageError(
                f"The driver {name} is in no archived night of these {len(set(seen.workout)):,} defaults, "
                "and is no column of the defaults feed. Add it to that feed, or leave it out."
            )
        rows = workouts.table.take(seen.workout).reset_index(drop=True)
        cases = case_frame(
            len(rows),
            **{name: rows[name] for name in ("default_id", "default_date", "resolution_date")},
            obligor_id=rows["obligor_id"].fillna(rows["exposure_id"]),
            ead=ead,
            realised=lgd,
        )
        outside, absent = outside_scope(drivers, self.policy)
        notes = [
            f"The workouts have no {name}, so they are not narrowed to the policy's scope by it."
            for name in absent
        ]
        reasons = {"outside the policy's scope": outside, **reasons}
        nightly = {name_key(name) for name in (*self.nights.names, "seniority", "currency")}
        for name in self.features if self.nights.names else ():
            if from_the_feed(name) and name_key(name) not in nightly:
                notes.append(f"The last night's exposures have no {name}, which the model needs to score.")
        source, segments = f"the workouts as of {workouts.as_of}", drivers.drop(columns=self.features)
        data = TrainingSet(
            cases, drivers[self.features], segments, source, "realised LGD", workouts.as_of, inputs
        )
        data = data.without(reasons).noting(*notes)
        if extreme := int((np.abs(data.realised) > IMPLAUSIBLE_LGD).sum()):
            return data.noting(
                f"{extreme:,} LGDs are beyond {IMPLAUSIBLE_LGD:g}, and weigh heavily. Check their flows."
            )
        return data

    def _completed(self, seen: Sightings, from_nights: int) -> tuple[pd.DataFrame, dict[str, Mask]]:
        """Fills in from the defaults feed what a night did not have, and names the cases that neither has."""
        own, unusable = self.workouts.own_columns(self.kinds)
        drivers, reasons = seen.drivers.copy(), dict[str, Mask]()
        from_night = np.arange(len(seen.workout)) < from_nights
        for name in self.kinds:
            lacking = seen.lacks(name)
            if name in own:
                values = own[name].take(seen.workout).reset_index(drop=True)
                drivers[name] = drivers[name].mask(lacking, values) if name in drivers else values
                if name in self.features and name in unusable:
                    reasons[f"with an unusable {name}"] = (lacking | ~from_night) & unusable[name][
                        seen.workout
                    ]
            elif is_macro(name):
                continue
            elif not len(drivers):
                drivers[name] = np.nan
            elif name in self.features:
                reasons[f"with {name} in neither an archived night nor the defaults feed"] = lacking
        return as_kinds(drivers, self.kinds), reasons


def _origins(from_nights: int, cases: int, unit: str) -> Iterator[str]:
    if from_nights:
        yield f"The drivers of {from_nights:,} of {cases:,} {unit} come from archived nights."
    if from_nights < cases:
        yield "Drivers from the defaults feed are taken as it gives them: it must not show hindsight."


def _counting(data: TrainingSet, workouts: Workouts, include_open: bool) -> TrainingSet:
    """Adds the defaults that never became cases to the account."""
    status = workouts.table["status"]
    counts = {
        **workouts.left_out,
        "merged into an earlier default": int((status == "merged").sum()),
        "still open": 0 if include_open else int((status == "open").sum()),
    }
    data = replace(
        data, left_out={reason: count for reason, count in counts.items() if count} | data.left_out
    )
    if "unusable" in workouts.left_out:
        example = workouts.findings.query("consequence == 'left_out' and feed == 'defaults'")["message"].iloc[
            0
        ]
        data = data.noting(
            f"lgd realised lists the {workouts.left_out['unusable']:,} unusable defaults. {example}"
        )
    if counts["still open"] > 0.1 * len(status):
        data = data.noting(
            "Over a tenth of the workouts are open and left out, and slow ones tend to lose more. "
            "--include-open adds them at their projection."
        )
    return data
