"""The kinds of change: how much of each is ordinary in a new home, what it calls for, and how it is told."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from lgd_models.quality.change.counts import Tally


def _all(tally: Tally) -> float:
    return tally.rows


def _less_replaced(tally: Tally) -> float:
    """A book that turns over quickly is no short one, so rows going the other way offset up to two thirds."""
    return max(tally.rows - tally.against, tally.rows / 3)


def _net(tally: Tally) -> float:
    return max(tally.rows - tally.against, 0)


def _one_sided(tally: Tally) -> float:
    return tally.rows if tally.rows > 2 * tally.against else 0


def _two_sided(tally: Tally) -> float:
    return 2 * min(tally.against, tally.rows - tally.against)


@dataclass(frozen=True, kw_only=True)
class ChangeKind:
    what: str
    cause: str
    story: Literal["column", "left", "arrived", "own"] = "column"
    """Kinds with the same story are ways to tell one event, in one column or one feed."""
    suspect: Literal["always", "if_many", "if_lgds_move", "never"] = "if_many"
    """When it is reported: for a single row, for more rows than usual, or for those only if LGDs move."""
    falls: Literal["one", "many", "none"] = "none"
    """Whether it alerts, however few its rows, by the LGDs that fell: of any exposure, or of over a few."""
    notes_a_fall: bool = False
    """Whether any LGD that fell is worth a finding."""
    only_alerts: bool = False
    """Whether it leaves no finding unless it alerts."""
    ordinary: tuple[float, float] = (0.0, 0.0)
    """The share of rows that is ordinary in a new home: at any time, and for each day between the dates."""
    gate: float | None = None
    """The share of the other rows past which it is no business event, at the default max_change."""
    counted: Callable[[Tally], float] = _all

    def allowed(self, days: int) -> float:
        return 1 - math.exp(-self.ordinary[0] - self.ordinary[1] * days)


_RARE, _COMMON, _BALANCES = (0.003, 0.003), (0.01, 0.003), (0.01, 0.006)
_SHORT = "The extract may be cut short, or a filter may have changed."
_LOST = "The source may have stopped filling the column."
_JOIN = "The column may come from a wrong join, or from another field."

# The more telling of two kinds comes first.
KINDS = {
    "status_blank": ChangeKind(
        what="`where` removed {rows} that counted on {since}, for a blank value.",
        cause="A blank says nothing of whether a row is live: have it filled, or list it under `where`.",
        story="left",
        suspect="always",
        ordinary=(0.0, 0.002),
        gate=0.01,
    ),
    "status_new": ChangeKind(
        what="`where` removed {rows} that counted on {since}, for a value that it has never removed before.",
        cause="If the new value means a live row, list it under `where` in lgd.toml.",
        story="left",
        suspect="always",
        ordinary=(0.0, 0.002),
        gate=0.05,
    ),
    "file_left": ChangeKind(
        what="{count} of the {among} rows that came in {group} on {since} are gone.",
        cause="One of the feed's files may be missing.",
        story="left",
        ordinary=(0.2, 0.004),
        gate=0.7,
    ),
    "segment_left": ChangeKind(
        what="{count} of the {among} rows {group} on {since} are gone.",
        cause="A filter in the source may have changed.",
        story="left",
        ordinary=(0.2, 0.004),
        gate=0.7,
    ),
    "rows_left": ChangeKind(
        what="{count} of the {among} rows of {since} are gone, and {against} are new.",
        cause=_SHORT,
        story="left",
        falls="one",
        ordinary=(0.02, 0.001),
        gate=0.08,
        counted=_less_replaced,
    ),
    "rows_refused": ChangeKind(
        what="{rows} that counted on {since} cannot be used any more.",
        cause="Each has a finding of its own. Without it an LGD can fall, as by a legal-risk add-on.",
        story="own",
        falls="one",
        notes_a_fall=True,
        ordinary=_RARE,
    ),
    "override_lost": ChangeKind(
        what="{rows} that applied on {since}, and had not expired, did not apply tonight.",
        cause="An override may have lost its exposure_id, or have been left out of the file.",
        story="own",
        suspect="if_lgds_move",
        falls="one",
        notes_a_fall=True,
        ordinary=_RARE,
    ),
    "fell_back": ChangeKind(
        what="{rows} fell back, and did not on {since}.",
        cause="Each has a finding of its own.",
        story="own",
        suspect="always",
        only_alerts=True,
    ),
    "item_split": ChangeKind(
        what="The collateral_id changed on {rows} of items that were shared on {since}, so they count twice.",
        cause="An item must have the same identifier, in the same case, on all its links.",
        story="own",
        suspect="always",
        gate=0.0,
    ),
    "rows_copied": ChangeKind(
        what="Under new identifiers, {rows} came with amounts that their exposures have had since {since}.",
        cause="They may have been delivered twice.",
        story="arrived",
        suspect="always",
        ordinary=(0.0, 0.0002),
        gate=0.005,
    ),
    "rows_added": ChangeKind(
        what="Exposures of {since} have gained {rows}.",
        cause="Check that they are new, and belong to these exposures.",
        story="arrived",
        suspect="if_lgds_move",
        falls="one",
        ordinary=_COMMON,
    ),
    "rows_arrived": ChangeKind(
        what="{count} of {among} rows are new since {since}, and {against} are gone.",
        cause="A part of the book may have come twice, or a filter may have changed.",
        story="arrived",
        ordinary=(0.04, 0.002),
        counted=_less_replaced,
    ),
    "columns_swapped": ChangeKind(
        what="{count} of {among} rows have the values that {detail} had on {since}.",
        cause="Two columns may be swapped, or shifted.",
        falls="one",
        gate=0.25,
    ),
    "column_emptied": ChangeKind(
        what="{count} of the {among} values that were filled on {since} are now empty{detail}.",
        cause=_LOST,
        falls="one",
        notes_a_fall=True,
        ordinary=_RARE,
        gate=0.25,
    ),
    "defaults_cleared": ChangeKind(
        what="{count} of the {among} dates of {since} are now empty, so those exposures have no ELBE.",
        cause=f"Unless they have cured: {_LOST[0].lower()}{_LOST[1:]}",
        falls="one",
        ordinary=_COMMON,
        gate=0.25,
    ),
    "column_zeroed": ChangeKind(
        what="{count} of the {among} values that were not 0 on {since} are now 0.",
        cause=_LOST,
        falls="many",
        ordinary=_BALANCES,
        gate=0.6,
    ),
    "code_renamed": ChangeKind(
        what="{count} of the {among} rows that had {group} on {since} now have {detail}.",
        cause="If the source has renamed the code, map it with `values` in lgd.toml.",
        ordinary=(0.2, 0.004),
        gate=0.5,
    ),
    "values_rescaled": ChangeKind(
        what="{count} of {among} values are many times larger or smaller than on {since}.",
        cause="A decimal mark or a unit may have slipped.",
        suspect="always",
        ordinary=(0.003, 0.0005),
        gate=0.05,
    ),
    "codes_changed": ChangeKind(
        what="{count} of the {among} values of {since} have changed.",
        cause=_JOIN,
        suspect="if_lgds_move",
        ordinary=_COMMON,
        gate=0.5,
    ),
    "values_scattered": ChangeKind(
        what="{count} of {among} values have leapt since {since}, some up and some down.",
        cause=_JOIN,
        suspect="if_lgds_move",
        falls="many",
        ordinary=_BALANCES,
        gate=0.6,
        counted=_two_sided,
    ),
    "values_rose": ChangeKind(
        what="{count} of {among} values have risen sharply since {since}, and few have fallen.",
        cause="An index or a factor may have been applied wrongly.",
        suspect="if_lgds_move",
        falls="many",
        ordinary=_BALANCES,
        counted=_one_sided,
    ),
    "values_fell": ChangeKind(
        what="{count} of {among} values have fallen sharply since {since}, and few have risen.",
        cause="An index or a factor may have been applied wrongly, or a part left out.",
        suspect="if_lgds_move",
        falls="many",
        ordinary=_BALANCES,
        counted=_one_sided,
    ),
    "values_changed": ChangeKind(
        what="{count} of {among} values have changed since {since}.",
        cause="Check them against the source.",
        suspect="if_lgds_move",
        falls="one",
        ordinary=_COMMON,
    ),
    "values_creep": ChangeKind(
        what="{count} of {among} values have risen since {since}, and together they are creeping up.",
        cause="An index may be applied out of turn, or again each night.",
        suspect="never",
    ),
    "rate_jumped": ChangeKind(
        what="The rate of {detail} since {since}, which bears on {count} exposures.",
        cause="Check the rate.",
        story="own",
        suspect="never",
        falls="one",
    ),
    "lgds_fell": ChangeKind(
        what="{count} of {among} LGDs have clearly fallen since {since}, and {against} risen.",
        cause="No one column explains it. lgd report shows the movement by cause.",
        story="own",
        only_alerts=True,
        ordinary=(0.04, 0.003),
        counted=_net,
    ),
    "file_repeated": ChangeKind(
        what="The rows are exactly those of {since} ({rows}).",
        cause="Check that the extract is new.",
        story="own",
        suspect="never",
    ),
}
