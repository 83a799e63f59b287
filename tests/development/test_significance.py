from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lgd_models.development.significance import corrected_t, friedman, paired_wilcoxon

# The figures of Loterman (2013): Tables B.1 to B.6, the mean ranks of Table 2.2, and its italics.
LOTERMAN = pd.read_csv(Path(__file__).parent / "loterman.csv", index_col=["metric", "technique"])


@pytest.mark.parametrize("metric", ["rmse", "mae", "auc"])
def test_friedman_ranks_match_loterman(metric):
    table = LOTERMAN.loc[metric]
    banks = table.filter(like="bank").T.copy()
    # As printed, 22 of the 24 ranks match. Table 2.2 has these two rows of Table B.6 the other way round.
    banks.loc["bank6", ["OLS+RT", "OLS+ANN"]] = banks.loc["bank6", ["OLS+ANN", "OLS+RT"]].to_numpy()
    ranking = friedman(banks, lower_is_better=metric != "auc", post_hoc="hommel")
    assert ranking.mean_ranks == pytest.approx(table["mean_rank"].to_dict(), abs=0.0501)
    assert (ranking.statistic, ranking.p_value) == pytest.approx(
        tuple(stats.friedmanchisquare(*banks.T.to_numpy()))
    )
    worse = {name for name, p_value in ranking.against_best.items() if p_value < 0.05}
    assert worse == set(table.index[table["worse_than_best"]])


def test_holm_by_hand_with_a_failure_ranked_last():
    scores = pd.DataFrame({"a": [1.0] * 8, "b": [2.0] * 8, "failed": [np.nan] * 8})
    ranking = friedman(scores, lower_is_better=True)
    assert ranking.mean_ranks == {"a": 1, "b": 2, "failed": 3}
    # The standard error of a difference in mean ranks is sqrt(3 * 4 / (6 * 8)) = 0.5.
    assert ranking.against_best == pytest.approx({"b": 2 * stats.norm.sf(2), "failed": 4 * stats.norm.sf(4)})


def test_the_corrected_t_test_widens_the_plain_one():
    differences = np.random.default_rng(0).normal(0.01, 0.02, 100)
    plain = stats.ttest_1samp(differences, 0)
    assert corrected_t(differences, 0) == pytest.approx(tuple(plain))
    assert corrected_t(differences, 1 / 9)[0] == pytest.approx(plain.statistic / np.sqrt(1 + 100 / 9))


def test_wilcoxon_splits_zeros_and_equal_results_have_no_test():
    # The zeros share ranks 1 and 2, half to each side, and -0.1 has rank 3.
    assert paired_wilcoxon(np.array([0, 0, -0.1, 0.2, 0.3, 0.4]))[0] == 4.5
    assert np.isnan([*paired_wilcoxon(np.zeros(10)), *corrected_t(np.zeros(10), 0.1)]).all()
