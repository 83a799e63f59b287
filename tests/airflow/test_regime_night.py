"""The worked cases of the regimes, through the DAG."""

import numpy as np
import pytest

from lgd_models.config.home import Home
from lgd_models.orchestration.embedded import run_dags
from tests.bank import DAY
from tests.scoring.regulation.homes import REGIMES, RegimeBank, expected


@pytest.mark.system
def test_each_regime_gives_its_answers_and_its_protection(tmp_path, warehouse_url):
    """One night has the book three times, each in the scope of a version with another regime."""
    bank = RegimeBank(tmp_path / "home", warehouse_url)
    for feed, identifiers in (("exposures", 1), ("collateral", 2), ("guarantees", 2)):
        header, *rows = (line.split(",") for line in bank.file(feed).read_text().splitlines())
        copies = [
            [*(f"{regime}-{cell}" for cell in row[:identifiers]), *row[identifiers:], regime]
            for regime in REGIMES
            for row in rows
        ]
        bank.write(feed, "\n".join(map(",".join, [[*header, "book"], *copies])))
    for regime in REGIMES:
        bank.under(regime, regime, scope={"book": [regime]})
    bank.configure(staging={"shard_rows": 50})
    run_dags(Home.open(bank.folder), [("lgd_nightly", {"as_of": DAY})])
    capital, right = bank.capital(), expected()
    for regime in REGIMES:
        own = capital.loc[f"{regime}-" + right.index]
        np.testing.assert_allclose(own["lgd_final"], right[regime], atol=1e-6, rtol=0)
        assert set(own["regime"]) == {regime}
    assert len(bank.protection()) == 3 * 30
