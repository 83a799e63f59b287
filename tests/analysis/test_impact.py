import json

import pytest

from lgd_models.pipelines.modelling.impact import impact_text
from tests.bank import DAY, EXAMPLE
from tests.published import NEXT, contents, home_of

EAD = 8_445_000


def register(bank, name="main", model="model.json", **policy):
    (bank.folder / "own.toml").write_text((EXAMPLE / "policy.toml").read_text())
    bank.configure("own.toml", **policy)
    said = bank.lgd("model", "register", model, "--name", name, "--policy", "own.toml", "--by", "author")
    return said.out.split()[1].rstrip(".")


def impact(bank, *arguments, day=DAY):
    return json.loads(bank.lgd("impact", *arguments, "--as-of", day, "--json").out)


def totals(bank, day):
    sums = "sum(ead * lgd_final) / sum(ead), sum(expected_loss), sum(ead * risk_weight)"
    return pytest.approx(bank.sql(f"SELECT {sums} FROM lgd_scores WHERE as_of_date = '{day}'")[0], abs=1e-7)


def side(found, which):
    return tuple(found["total"][which][name] for name in ("lgd", "expected_loss", "rwa"))


def leaf(bank, **root):
    (bank.folder / "leaf.json").write_text(
        json.dumps({"format": "lgd-model/1", "kind": "tree", "root": root})
    )
    return "leaf.json"


def test_the_impact_is_what_approving_would_publish_and_nothing_is_written(published):
    header, *rows = published.file("exposures", NEXT).read_text().splitlines()
    published.write("exposures", "\n".join([f"{header},pd,age", *(f"{row},0.02,3" for row in rows)]), NEXT)
    published.approve("retail", scope={"exposure_class": ["retail_qrre", "retail_other"]})
    published.run(day=NEXT)
    label = register(published, model=leaf(published, value=0.3, coefficients={"age": 0.1}))
    before = contents(published)
    found = impact(published, label, day=NEXT)
    assert contents(published) == before
    assert side(found, "before") == totals(published, NEXT)
    assert (found["versions_after"], found["notes"]) == (["retail@1", "main@2"], [])
    assert found["segments"]["exposure_class"]["retail_qrre"]["raised"] == 0
    moves = {(move["before"], move["after"]): move["exposures"] for move in found["migration"]}
    assert (moves["15%", "65%"], moves["foundation", "foundation"], sum(moves.values())) == (4, 1, 15)
    assert "Risk-weighted assets, indicative" in impact_text(home_of(published), label)

    published.lgd("model", "approve", label, "--by", "approver", "--from", NEXT)
    published.run("--restate", "Approved", day=NEXT)
    assert side(found, "after") == totals(published, NEXT)


def test_a_candidate_of_another_name_takes_a_tie_and_the_approver_is_told(published):
    found = impact(published, register(published, "challenger", buckets=None))
    assert found["scored_by"] == {"challenger@1": 15}
    assert "until main@1 is retired" in found["notes"][0]
    assert {"before": "100%", "after": "90% to 100%", "exposures": 1, "ead": 400_000} in found["migration"]


def test_a_driver_that_the_feed_lacks_is_named(published):
    found = impact(
        published, register(published, model=leaf(published, value=0.3, coefficients={"age": 0.1}))
    )
    assert found["total"]["after"]["fallbacks"] == 14
    assert "lacks what main@2 reads: age" in found["notes"][0]


def test_a_macro_series_that_the_night_did_not_archive_is_read_from_its_feed(published):
    label = register(published, model=leaf(published, value=0.0, coefficients={"macro.rate": 0.1}))
    assert "would be blocked" in impact_text(home_of(published), label)
    published.write("macro", "series,date,value\nrate,2020-01-31,5.5\nrate,2026-06-30,5.5")
    assert {move["after"] for move in impact(published, label)["migration"]} == {"55%", "foundation"}


def test_a_shock_gives_what_lower_valuations_would_publish(published):
    found = impact(published, "--shock", "Real Estate=-20%", "--shock", "all=-0.5", "--shock", "cash=+0%")
    header, *links = (line.split(",") for line in published.file("collateral").read_text().splitlines())
    for link in links:
        link[3] = str(float(link[3]) * (1 if link[2] == "cash" else 0.8 if "real_estate" in link[2] else 0.5))
    published.write("collateral", "\n".join(map(",".join, [header, *links])), NEXT)
    published.run(day=NEXT)
    assert side(found, "after") == totals(published, NEXT)
    # The prior lien of 200,000 stays, and takes all of 300,000 * 0.8 * 0.8.
    assert found["segments"]["exposure_class"]["retail_mortgage"]["after"]["lgd"] == pytest.approx(0.55)


def test_a_date_that_is_not_published_is_scored_from_its_feeds(published):
    found = impact(published, register(published, moc={"default": 0.03}), day=NEXT)
    # All but the foundation row, the one at the cap and the one on its floor take the extra point.
    raised = EAD - 2_400_000 - 400_000 - 800_000
    assert side(found, "after")[0] - side(found, "before")[0] == pytest.approx(0.01 * raised / EAD)
    assert (found["run_id"], published.sql("SELECT count(*) FROM lgd_runs")) == (None, [(1,)])


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["main@7"], "main@1"),
        ([], "nothing to compare"),
        (["--shock", "real_estate=20%"], "with a sign"),
        (["--shock", "real_estate=-20"], "write -20%"),
        (["--shock", "realestate=-20%"], 'Did you mean "real_estate"'),
        (["--shock", "cash=-1%", "--shock", "Cash=-2%"], "twice"),
    ],
)
def test_wrong_usage(published, arguments, said):
    assert said in published.lgd("impact", *arguments, "--as-of", DAY, expect=2).err


def test_an_approver_is_told_when_nothing_is_published(bank):
    assert "No date is published yet" in impact_text(home_of(bank), "main@1")
