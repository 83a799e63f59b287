"""The estimator `auto`: a blend, unless a model that is easier to explain is shown to be no worse."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from lgd_models.config.documents import checked
from lgd_models.estimators.blend import FAMILIES, Blend, Contest, Pooled
from lgd_models.estimators.formula import Formula
from lgd_models.estimators.preparation import Preparation
from lgd_models.estimators.sample import Sample

AUTO, BLEND, MEAN = "auto", "blend", "mean"
CANDIDATES = (*FAMILIES, BLEND)

UNREADABLE = ("lssvm", "boosting", "forest", BLEND)
"""Alone, none of these is easier to explain than a blend of them."""

NO_WORSE = 0.0025
"""An RMSE that is higher by less than this share counts as no worse."""

SIGNIFICANT = 1.65
"""The standard errors by which a model surely beats the mean."""

SLIGHT = 0.03
"""A share of the mean's RMSE. A gain that is not sure is given up only if it is unlikely to be more."""

DOUBT = 1.5
"""The standard errors that count against a readable model. The best of many is often the luckiest."""


@dataclass(frozen=True)
class Selection:
    """`estimator` is the choice, not fitted. `table` has each candidate's cross-validated RMSE."""

    name: str
    estimator: Blend
    beats_mean: bool
    summary: str
    table: list[dict[str, Any]]


@dataclass(kw_only=True, repr=False, eq=False)
class Auto(Pooled):
    """Selects anew in every `fit`, so that cross-validating it also measures the luck of selection.

    After `fit`, `selection_` says what was chosen and why.
    """

    def _learn(self, sample: Sample) -> Formula:
        return self._selected(sample)[0]

    def _fitted(self, learner: Self, sample: Sample) -> Formula:
        formula, self.selection_ = learner._selected(sample)
        return formula

    def _selected(self, sample: Sample) -> tuple[Formula, Selection]:
        contest = Contest(sample, [MEAN] if sample.is_flat else FAMILIES)
        members = {name: [name] for name in contest.names} | {BLEND: contest.best_few() or [MEAN]}
        rmse = {name: contest.rmse(each) for name, each in members.items()}
        chosen = _choice(contest, members, rmse)
        summary = _summary(chosen, members[BLEND], rmse)
        # Programs that read the JSON rely on the key landmark_rmse, though no candidate has one.
        table = [
            {
                "estimator": name,
                "landmark_rmse": None,
                "rmse": rmse.get(name),
                "error": contest.errors.get(name),
            }
            for name in CANDIDATES
        ]
        sample.notes.append(summary)
        if chosen != MEAN and contest.sure_gain(members[chosen], [MEAN], SIGNIFICANT) <= 0:
            sample.notes.append("With so few cases, its lead over the mean may be chance.")
        estimator = Blend(members=members[chosen], **self.get_params(deep=False))
        return contest.finish(members[chosen]), Selection(chosen, estimator, chosen != MEAN, summary, table)


def _choice(contest: Contest, members: Mapping[str, list[str]], rmse: Mapping[str, float]) -> str:
    # The finished blend has had its own luck with the folds, so its starting point is the yardstick.
    allowance, rival = 2 * NO_WORSE * rmse[BLEND] ** 2, contest.seated() or [MEAN]
    readable = [name for name in members if name not in UNREADABLE]
    sound = [name for name in readable if contest.sure_gain([name], rival, DOUBT) >= -allowance] + [BLEND]
    best = min(sound, key=rmse.__getitem__)
    if not _worth_having(contest, members[best]):
        return MEAN
    return next(name for name in sound if rmse[name] <= rmse[best] * (1 + NO_WORSE))


def _worth_having(contest: Contest, members: list[str]) -> bool:
    """A small sample often hides a real gain, while a blend that has learned noise stays near the mean."""
    least, likeliest, most = (contest.sure_gain(members, [MEAN], errors) for errors in (SIGNIFICANT, 0, -1))
    return least > 0 or (likeliest > 0 and most > 2 * SLIGHT * contest.rmse([MEAN]) ** 2)


def _summary(chosen: str, blended: list[str], rmse: Mapping[str, float]) -> str:
    if chosen == MEAN:
        return (
            f"Nothing beats the mean, whose cross-validated RMSE is {rmse[MEAN]:.4f}, by more than chance. "
            "So auto chose the mean: these drivers do not predict this LGD."
        )
    measured = f"its cross-validated RMSE is {rmse[chosen]:.4f}, against {rmse[MEAN]:.4f} for the mean."
    if chosen != BLEND:
        return (
            f"auto chose {chosen}: {measured} It is simpler than a blend ({rmse[BLEND]:.4f}), and no worse."
        )
    single = min((name for name in rmse if name not in UNREADABLE), key=rmse.__getitem__)
    return (
        f"auto chose blend, the average of {', '.join(blended)}: {measured} "
        f"The best readable model, {single} ({rmse[single]:.4f}), is not surely as good."
    )


def select(
    drivers: pd.DataFrame,
    realised: ArrayLike,
    obligors: ArrayLike | None = None,
    *,
    seed: int = 0,
    preparation: Preparation | Mapping[str, Any] | None = None,
) -> Selection:
    """What `auto` chooses for these defaults."""
    if isinstance(preparation, Mapping):
        preparation = checked(Preparation, dict(preparation), "preparation")
    return Auto(seed=seed, preparation=preparation).fit(drivers, realised, obligors).selection_
