"""The Python interface gives what the commands give."""

import gc
import json
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest

import lgd_models
from lgd_models.errors import Blocked, Refused, UsageError
from tests.bank import DAY, assert_as_expected


def test_a_night_is_run_read_and_explained(bank):
    bank.append("guarantees", "G9,9999,sovereign,1,EUR")
    frozen, interval, opened = gc.get_freeze_count(), sys.getswitchinterval(), lgd_models.open(bank.folder)
    assert opened.run(DAY).status == "published"
    assert opened.run(pd.Timestamp(DAY)).status == "unchanged"
    assert_as_expected(opened.scores(date(2026, 9, 30)).set_index("exposure_id"))
    assert list(opened.findings(DAY)["key"]) == ["G9"]
    assert opened.explain("0001", DAY) == json.loads(
        bank.lgd("explain", "0001", "--as-of", DAY, "--json").out
    )
    # Freezing raises the count. It falls whenever an object that conftest froze is freed.
    assert gc.get_freeze_count() <= frozen
    assert sys.getswitchinterval() == interval


def test_errors_are_raised(bank, tmp_path):
    with pytest.raises(UsageError, match="has no lgd.toml"):
        lgd_models.open(tmp_path)
    opened = lgd_models.open(bank.folder)
    for wrong in ("30/09/2026", pd.Timestamp("2026-09-30 14:00"), pd.NaT, None):
        with pytest.raises(UsageError, match="is not a date"):
            opened.run(wrong)
    with pytest.raises(UsageError, match="is not published"):
        opened.scores(DAY)
    bank.replace("exposures", "senior,1000000", "junk,1000000")
    with pytest.raises(Blocked) as blocked:
        opened.run(DAY)
    assert "max_bad_share" in {finding.rule for finding in blocked.value.findings}
    assert "blocked" in set(opened.findings(DAY)["consequence"])
    opened.run(DAY, accept="known")
    bank.replace("exposures", "junk", "senior")
    with pytest.raises(Refused, match="--restate"):
        opened.run(DAY)


def test_realised_lgd_is_a_frame(bank):
    columns = "default_id,exposure_id,default_date,ead_at_default,resolution_date,loss"
    bank.write("defaults", f"{columns}\nD2,2,2025-01-01,200,2025-06-01,50\nD1,1,2025-01-01,100,2025-06-01,40")
    realised = lgd_models.open(bank.folder).realised(DAY)
    assert list(realised["default_id"]) == ["D1", "D2"]
    assert list(realised["realised_lgd"]) == [0.4, 0.25]


def test_a_frame_trains_the_model_that_the_same_file_does(bank):
    draw = np.random.default_rng(1)
    frame = pd.DataFrame({"coverage_ratio": draw.uniform(0, 2, 80), "desk": draw.choice([1, 2, 7], 80)})
    frame["lgd"] = 0.6 - 0.2 * frame["coverage_ratio"] + 0.1 * (frame["desk"] == 2)
    frame["notes"] = ["a", 1, None, 2.5] * 20
    frame.to_csv(bank.folder / "past.csv", index=False)
    frame = frame.astype({"desk": "category"}).set_index("coverage_ratio")
    options = {"target": "lgd", "estimator": "ols", "name": "corporate", "by": "modeller"}
    trained = lgd_models.open(bank.folder).train(frame, features=["coverage_ratio", "desk"], **options)
    assert (trained.version.label, trained.summary.source) == ("corporate@1", "a data frame")
    predicted = bank.lgd("model", "predict", "corporate@1", "past.csv").table()
    assert list(predicted["prediction"]) == pytest.approx(list(frame["lgd"]))

    with pytest.raises(UsageError, match='Did you mean "desk"'):
        lgd_models.open(bank.folder).train(frame, features=["deks"], **options)
    with pytest.raises(UsageError, match="takes a list"):
        lgd_models.open(bank.folder).train(frame, features="desk", **options)
