"""A steward's rule on a feed gives the verdict that Great Expectations gives on a plain frame."""

import io
import json
import warnings
from datetime import date, datetime

import great_expectations as gx
import pandas as pd
import pytest
from great_expectations.expectations.expectation_configuration import ExpectationConfiguration
from great_expectations.expectations.registry import list_registered_expectation_implementations

from lgd_models.config.feeds import FeedSettings
from lgd_models.errors import Blocked
from lgd_models.feeds import pull
from lgd_models.feeds.archive import Archive
from lgd_models.quality.gx import engine, suites
from lgd_models.quality.inspection import Inspection

BOOK = """\
exposure_id,obligor_id,ead,exposure_class,country,rating,default_date,provision,flag,home,branch,last_rating,opened,tags
1001,7,100.5,corporate,NL,8,2026-01-15,50,Y,NL,010,7,2020-03-01,"{""a"": 1}"
1002,7,250,corporate,DE,3,,,N,NL,020,3,2021-06-30,"{""a"": 2}"
1003,8,40,retail_other,NL,10,2025-11-02,60,Y,NL,010,2,2025-12-01,{}
1004,9,9000,sovereign,FR,1,,,N,FR,030,1,2019-01-01,"{""a"": ""x""}"
1005,10,75,retail_other,NL,8,,0,,DE,020,9,2022-02-02,"{""a"": 5}"
1006,1006,60,corporate,NL,2,2026-09-01,10,N,NL,010,2,2026-09-01,"{""a"": 6}"
"""
DATES = ["default_date", "opened"]
DAY = datetime.fromisoformat


def comparison(column, operator, parameter):
    return {"type": "comparison", "column": {"name": column}, "operator": operator, "parameter": parameter}


CONDITIONS = [
    *("rating == 8", "rating != 8", "rating >= 8", "8 <= rating", "2 < rating < 10", "rating in [1, 8]"),
    *('flag == "Y"', 'flag != "Y"', "flag.isin(['Y'])", "flag.isnull()", 'flag == "Y" & rating == 8'),
    *('country == "NL" and ead > 50', 'country not in ["NL"] | branch == 10', "country == home"),
    *("obligor_id == 7", "exposure_id in [1001, 1004]", "rating > last_rating", "`last_rating` == rating"),
    *('default_date >= "2026-01-01"', 'opened <= "2021-06-30"', "default_date > opened", "rating + 1 == 9"),
    *('flag.str.startswith("Y", na=False)', "rating.between(2, 8)", "~(rating == 8)", "rating == 99"),
    comparison("rating", "==", 8),
    comparison("flag", "IN", ["Y"]),
    comparison("branch", "NOT_IN", [10, 30]),
    {"type": "or", "conditions": [comparison("rating", "<", 2), comparison("country", "==", "DE")]},
    {"type": "nullity", "column": {"name": "default_date"}, "is_null": False},
]
PAIRS = {"column_A": "country", "column_B": "flag"}
CASES = [
    *(
        ("column_values_to_be_between", {"column": "ead", "max_value": 0, "row_condition": c})
        for c in CONDITIONS
    ),
    (
        "column_values_to_not_be_null",
        {
            "column": "provision",
            "row_condition": 'col("flag") == "N"',
            "condition_parser": "great_expectations",
        },
    ),
    ("column_mean_to_be_between", {"column": "rating", "min_value": 9, "row_condition": 'flag == "Y"'}),
    ("table_row_count_to_equal", {"value": 2, "row_condition": "rating == 8"}),
    ("column_values_to_be_in_set", {"column": "rating", "value_set": [1, 2], "row_condition": "rating > 1"}),
    *(
        (kind, {"column": column, "value_set": listed})
        for kind in (
            *(
                "column_values_to_be_in_set",
                "column_values_to_not_be_in_set",
                "column_most_common_value_to_be_in_set",
            ),
            *(f"column_distinct_values_to_{end}_set" for end in ("be_in", "contain", "equal")),
        )
        for column, listed in {
            "obligor_id": [7, 9],
            "rating": [1, 2, 3, 8, 10],
            "branch": [10, 20],
            "flag": ["Y", "N"],
            "country": ["NL", "JP"],
            "default_date": [DAY("2026-01-15"), DAY("2025-11-02"), DAY("2026-09-01")],
        }.items()
    ),
    *(
        (f"column_{of}_to_be_between", {"column": column, "min_value": low, "max_value": high})
        for of in ("values", "min", "max")
        for column, low, high in [
            ("rating", 1, 9),
            ("ead", 50, 9000),
            ("default_date", DAY("2026-01-01"), DAY("2026-09-01")),
            ("opened", DAY("2019-01-01"), DAY("2026-01-01")),
        ]
    ),
    *(
        (f"column_{of}_to_be_between", {"column": column, "min_value": 3, "max_value": 6})
        for of in ("mean", "median", "sum", "stdev", "unique_value_count", "value_lengths")
        for column in (("rating", "last_rating") if of != "value_lengths" else ("exposure_class",))
    ),
    *(
        (f"column_proportion_of_{of}_values_to_be_between", {"column": column, "min_value": 0.8})
        for of in ("unique", "non_null")
        for column in ("rating", "flag", "default_date")
    ),
    *(
        (f"column_values_to_{end}", {"column": column})
        for end in ("be_null", "not_be_null", "be_unique", "be_increasing", "be_decreasing")
        for column in ("obligor_id", "rating", "default_date", "opened")
    ),
    *(
        (
            f"column_pair_values_{end}",
            {"column_A": a, "column_B": b, "ignore_row_if": "either_value_is_missing"},
        )
        for end in ("to_be_equal", "a_to_be_greater_than_b")
        for a, b in [
            ("country", "home"),
            ("rating", "last_rating"),
            ("default_date", "opened"),
            ("ead", "provision"),
        ]
    ),
    ("column_pair_values_to_be_equal", {"column_A": "exposure_id", "column_B": "obligor_id"}),
    (
        "column_pair_values_to_be_in_set",
        {**PAIRS, "value_pairs_set": [("NL", "Y"), ("DE", "N"), ("JP", "N")]},
    ),
    (
        "column_pair_values_to_be_in_set",
        {
            "column_A": "exposure_class",
            "column_B": "rating",
            "value_pairs_set": [("corporate", 8), ("sovereign", 1)],
        },
    ),
    (
        "column_quantile_values_to_be_between",
        {"column": "rating", "quantile_ranges": {"quantiles": [0.1, 0.9], "value_ranges": [[1, 2], [8, 10]]}},
    ),
    (
        "column_kl_divergence_to_be_less_than",
        {"column": "country", "threshold": 0.1}
        | {"partition_object": {"values": ["NL", "DE", "FR"], "weights": [0.6, 0.2, 0.2]}},
    ),
    (
        "column_kl_divergence_to_be_less_than",
        {
            "column": "rating",
            "threshold": 0.1,
            "partition_object": {"bins": [0, 5, 11], "weights": [0.5, 0.5]},
        },
    ),
    ("column_value_z_scores_to_be_less_than", {"column": "rating", "threshold": 1.1, "double_sided": True}),
    ("column_values_to_not_be_outliers", {"column": "ead"}),
    ("column_values_to_not_be_outliers", {"column": "rating"}),
    ("column_values_to_be_between", {"column": "rating", "max_value": 8, "mostly": 0.8}),
    ("column_value_lengths_to_equal", {"column": "exposure_class", "value": 9}),
    ("column_values_to_match_regex", {"column": "flag", "regex": "^Y$"}),
    ("column_values_to_not_match_regex", {"column": "exposure_id", "regex": "[24]$"}),
    ("column_values_to_match_regex_list", {"column": "country", "regex_list": ["^N", "^D"]}),
    ("column_values_to_not_match_regex_list", {"column": "rating", "regex_list": ["^1"]}),
    ("column_values_to_match_strftime_format", {"column": "default_date", "strftime_format": "%Y-%m-%d"}),
    ("column_values_to_be_dateutil_parseable", {"column": "default_date"}),
    ("column_values_to_be_json_parseable", {"column": "tags"}),
    ("column_values_to_match_json_schema", {"column": "tags", "json_schema": {"required": ["a"]}}),
    *(
        (kind, {"column": column, "type_": name})
        for kind in ("column_values_to_be_of_type", "column_type_to_be")
        for column, name in [
            ("ead", "float64"),
            ("ead", "int64"),
            ("rating", "int64"),
            ("last_rating", "int64"),
        ]
    ),
    ("column_values_to_be_of_type", {"column": "flag", "type_": "str"}),
    ("column_values_to_be_in_type_list", {"column": "rating", "type_list": ["int64", "float64"]}),
    ("compound_columns_to_be_unique", {"column_list": ["obligor_id", "exposure_class"]}),
    ("multicolumn_sum_to_equal", {"column_list": ["rating", "last_rating"], "sum_total": 6}),
    ("multicolumn_values_to_be_equal", {"column_list": ["country", "home"]}),
    ("select_column_values_to_be_unique_within_record", {"column_list": ["rating", "last_rating"]}),
    ("column_to_exist", {"column": "flag"}),
    ("column_to_exist", {"column": "industry"}),
    ("table_column_count_to_equal", {"value": 14}),
    ("table_column_count_to_be_between", {"max_value": 13}),
    ("table_columns_to_match_set", {"column_set": ["flag", "ead"], "exact_match": False}),
    ("table_columns_to_match_set", {"column_set": BOOK.split()[0].split(",")}),
    ("table_columns_to_match_ordered_list", {"column_list": BOOK.split()[0].split(",")}),
    ("table_columns_to_match_ordered_list", {"column_list": ["ead", "exposure_id"]}),
    ("table_row_count_to_be_between", {"min_value": 7}),
]
ONLY_FOR_SQL = ("like_pattern", "other_table", "query_results", "unexpected_rows")


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("feed")
    (folder / "book.csv").write_text(BOOK)
    extract = pull.pull(
        "exposures", FeedSettings(path="book.csv"), date(2026, 9, 30), folder, folder / "archive"
    )
    return Archive(folder / "archive", extract)


@pytest.fixture(scope="module")
def plain_batch():
    engine.warm_up()
    source = gx.get_context(mode="ephemeral").data_sources.add_pandas("plain")
    definition = source.add_dataframe_asset("book").add_batch_definition_whole_dataframe("all")

    def batch(kind):
        as_text = kind.endswith(("strftime_format", "dateutil_parseable"))
        frame = pd.read_csv(io.StringIO(BOOK), parse_dates=[] if as_text else DATES)
        return definition.get_batch({"dataframe": frame.astype({"flag": object})})

    return batch


def inspected(archive, home, *expectations, **more):
    (home / "expectations").mkdir()
    suite = json.dumps({"expectations": expectations, **more}, default=lambda day: str(day.date()))
    (home / "expectations" / "exposures.json").write_text(suite)
    feed = Inspection(archive, [rule for rule in suites.read("exposures", home) if rule.added])
    feed.run_suite()
    return feed


def failing_rows(feed):
    return sorted(row - 1 for row in feed.noted()["row"].to_pylist())


@pytest.mark.parametrize(("kind", "kwargs"), CASES, ids=lambda each: str(each)[:90])
def test_a_rule_gives_the_verdict_of_a_plain_frame(archive, plain_batch, tmp_path, kind, kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expectation = ExpectationConfiguration(type=f"expect_{kind}", kwargs=kwargs).to_domain_obj()
        right = plain_batch(kind).validate(expectation, result_format="COMPLETE")
    assert "exception_message" not in str(
        {k: v for k, v in right.exception_info.items() if k != "exception_message"}
    )
    feed = inspected(archive, tmp_path, {"type": f"expect_{kind}", "kwargs": kwargs, "severity": "warning"})
    assert feed.judged[0].success == right.success
    assert failing_rows(feed) == (right.result.get("unexpected_index_list") or [])


def test_every_built_in_expectation_that_can_apply_to_a_frame_is_among_the_cases():
    built_in = set(list_registered_expectation_implementations())
    left_out = built_in - {f"expect_{kind}" for kind, _ in CASES}
    assert {name for name in left_out if not any(word in name for word in ONLY_FOR_SQL)} == set()


def test_a_condition_matches_codes_and_names_in_any_case(archive, tmp_path):
    kwargs = {
        "column": "ead",
        "max_value": 0,
        "row_condition": '`Exposure Class` == "Retail Other" and FLAG == "y"',
    }
    rule = {"type": "expect_column_values_to_be_between", "kwargs": kwargs, "severity": "warning"}
    assert failing_rows(inspected(archive, tmp_path, rule)) == [2]


def test_suite_parameters_fill_in_a_rule(archive, tmp_path):
    kwargs = {
        "column": "rating",
        "min_value": {"$PARAMETER": "best"},
        "max_value": {"$PARAMETER": "best * 4"},
    }
    rule = {"type": "expect_column_values_to_be_between", "kwargs": kwargs, "severity": "warning"}
    assert failing_rows(inspected(archive, tmp_path, rule, suite_parameters={"best": 2})) == [2, 3]


@pytest.mark.parametrize(
    ("kwargs", "said"),
    [
        ({"max_value": 1, "row_condition": "ratng == 8"}, 'Did you mean "rating"'),
        ({"max_value": 1, "row_condition": "rating = 8"}, "cannot be worked out"),
        ({"max_value": {"$PARAMETER": "unset"}}, "unset"),
    ],
)
def test_a_rule_that_cannot_be_worked_out_blocks(archive, tmp_path, kwargs, said):
    with pytest.raises(Blocked, match=said):
        inspected(
            archive,
            tmp_path,
            {"type": "expect_column_values_to_be_between", "kwargs": {"column": "ead", **kwargs}},
        )
