import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from lgd_models.scoring.drivers import months_in_default
from lgd_models.scoring.regulation.risk_weights import risk_weight

CLASSES = {"residential_mortgage": "retail_mortgage", "other_retail": "retail_other", "qrre": "retail_qrre"}


@pytest.fixture
def vectors(real_data):
    return json.loads((real_data / "regulatory-vectors.json").read_text())


@pytest.mark.parametrize(
    ("table", "count", "points"),
    [
        ("risk_weights_cre99", 144, 0.01),
        ("risk_weights_basel2_annex5", 54, 0.01),
        ("risk_weights_derived", 5, 1e-6),
    ],
)
def test_published_risk_weights(vectors, table, count, points):
    cases = pd.DataFrame(vectors[table]["cases"])
    classes = cases["cls"].replace(CLASSES).mask(cases.get("fi_multiplier", cases["pd"] < 0), "institution")
    figures = (cases[name].to_numpy(float) for name in ("pd", "lgd", "maturity", "sales_eur_m"))
    assert len(cases) == count
    np.testing.assert_allclose(100 * risk_weight(classes, *figures), cases["rw_pct"], atol=points, rtol=0)


@pytest.mark.parametrize(
    ("figure", "column", "foundation"),
    [("floor", "lgd_floor", []), ("firb_senior_lgd", "lgd_final", ["corporate"])],
)
def test_floors_and_foundation_lgds(bank, vectors, figure, column, foundation):
    cases = [case for case in vectors["lgd_floor"]["cases"] if figure in case]
    exposures = ["exposure_id,ead,exposure_class,counterparty_type,industry"]
    links = ["collateral_id,exposure_id,collateral_type,market_value,currency"]
    types = {}
    for number, case in enumerate(cases):
        exposures.append(f"E{number:02},{case['exposure']},{CLASSES.get(case['cls'], case['cls'])},x,x")
        for item in case["collateral_in_order"]:
            types[item["type"]] = {"recovery_rate": 0.5, "basel_class": item["type"], "haircut": item["hc"]}
            links.append(
                f"K{len(links)},E{number:02},{item['type']},{item['value']},{'USD' if item['hfx'] else 'EUR'}"
            )
    bank.approve(collateral=types, fx_haircut=0.08, foundation_classes=foundation)
    bank.write("exposures", "\n".join(exposures))
    bank.write("collateral", "\n".join(links))
    bank.write("fx_rates", "currency,rate\nUSD,1")
    bank.configure(feeds={"guarantees": None})
    bank.run()
    np.testing.assert_allclose(bank.scores()[column], [case[figure] for case in cases], atol=1e-12)


def test_a_pd_brings_expected_loss_and_risk_weight(bank):
    bank.configure(feeds={"collateral": None, "guarantees": None})
    bank.write(
        "exposures",
        """exposure_id,ead,exposure_class,counterparty_type,country,currency,pd,maturity_years,annual_sales,default_date
        A,1000,corporate,corporate,NL,EUR,0.01,0.5,,
        B,1000,corporate,corporate,NL,GBP,0.01,,22916666.67,
        C,1000,corporate,corporate,NL,EUR,0,,,
        D,1000,corporate,corporate,NL,EUR,,,,2026-01-31
        E,1000,corporate,corporate,NL,EUR,,,,
        F,1000,sovereign,corporate,NL,EUR,0,,,
        G,1,corporate,corporate,NL,EUR,2.5,,,""",
    )
    bank.run()
    scores = bank.scores()
    # All have an LGD of 45%. C takes the floor of 0.05% on its PD, and D has an ELBE of 35%.
    np.testing.assert_allclose(scores["expected_loss"], [4.5, 5.4, 0.225, 350, np.nan, 0, np.nan])
    np.testing.assert_allclose(
        scores["risk_weight"], [0.7328, 0.8221, 0.1965, 1.25, np.nan, 0, np.nan], atol=1e-4
    )
    assert scores.loc["G", "method"] == "model"
    assert bank.issues()[["key", "consequence"]].to_numpy().tolist() == [["G", "flagged"]]


@pytest.mark.parametrize(
    ("since", "as_of", "months"),
    [
        ("2026-03-15", "2026-09-14", 5),
        ("2026-03-15", "2026-09-15", 6),
        ("2026-01-31", "2026-02-27", 0),
        ("2026-01-31", "2026-02-28", 1),
        ("2026-10-01", "2026-09-30", 0),
    ],
)
def test_months_in_default_are_whole(since, as_of, months):
    assert months_in_default(pd.Series(pd.to_datetime([since])), date.fromisoformat(as_of)) == [months]
