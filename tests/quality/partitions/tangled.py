"""A book in which rows depend on far-off rows in every way that validation knows of."""

import json
import random

TOWER_LINKS = 2_000
OWN_RULES = {
    "exposures": [
        ("expect_column_values_to_be_unique", {"column": "reference"}, "warning"),
        ("expect_column_values_to_be_between", {"column": "rating", "max_value": 8}, "critical"),
        ("expect_column_values_to_be_between", {"column": "ead", "max_value": 9_500}, "warning"),
        ("expect_column_values_to_not_be_null", {"column": "obligor_id", "mostly": 0.5}, "critical"),
        ("expect_column_mean_to_be_between", {"column": "ead", "max_value": 10}, "warning"),
    ],
    "collateral": [("expect_table_row_count_to_be_between", {"max_value": 10}, "warning")],
    "scores": [
        ("expect_column_values_to_be_between", {"column": "lgd_final", "max_value": 1}, "warning"),
        ("expect_column_median_to_be_between", {"column": "lgd_final", "max_value": 0}, "warning"),
    ],
}


def write_tangled(bank, seed, size=2_400):
    draw = random.Random(seed)

    def mostly(usual, *rare, odds=0.02):
        return draw.choice(rare) if draw.random() < odds else usual

    def lines(header, rows, repeats=0.01):
        rows = list(rows)
        rows += draw.sample(rows, int(len(rows) * repeats))
        draw.shuffle(rows)
        return "\n".join([header, *(";".join(map(str, row)) for row in rows)])

    def named():
        return mostly(f"{draw.choice('AB')}{draw.randrange(size // 2)}", "", "nobody", "1.2E+11")

    def loans(first_default):
        for number in range(size // 2):
            yield (
                mostly(number, "", "1.2E+11", draw.randrange(size // 2)),
                mostly(f"C{draw.randrange(size // 3)}", ""),
                mostly(draw.choice(["corporate", "corporate", "retail_other", "institution"]), "odd"),
                # Only one cell shows that 1,500 is one and a half, and only one that the day comes first.
                "12345,6" if number == 7 else mostly(draw.randrange(1, 10_000), "1,500", "", "-5", "lots"),
                mostly(draw.choice(["EUR", "USD"]), "", "XXX"),
                first_default if number == 9 else mostly("", "03/04/2026", "04/05/2026", odds=0.05),
                mostly(draw.randrange(1, 9), 9),
                mostly("live", "repaid", odds=0.05),
                10_000,
                f"R{draw.randrange(size * 20)}",
                *("corporate", "NL", "retail"),
            )

    def links():
        for item in range(size // 2):
            kind, value = draw.choice(["cash", "inventory", "corporate_real_estate"]), draw.randrange(900)
            for _ in range(draw.choice([1, 1, 2, 4])):
                ends = mostly("", "2020-01-01", "2027-01-01", "soon")
                yield mostly(f"K{item}", "", odds=0.005), named(), kind, mostly(value, 5, ""), "EUR", ends

    def guarantees():
        for number in range(size // 4):
            yield mostly(f"G{number}", "G0", f"G{number // 2}", ""), named(), mostly(500, -1), "sovereign"

    header = "exposure_id;obligor_id;exposure_class;ead;currency;default_date;rating;status;facility_limit"
    for name, day in (("a", "25/03/2026"), ("b", "03/25/2026")):
        bank.write(name, lines(f"{header};reference;counterparty_type;country;industry", loans(day)))
    tower = [("TOWER", f"T{number}", "cash", 10**6, "EUR", "") for number in range(TOWER_LINKS)]
    header = "collateral_id;exposure_id;collateral_type;market_value;currency;maturity_date"
    bank.write("collateral", lines(header, [*links(), *tower]))
    bank.write("guarantees", lines("guarantee_id;exposure_id;amount;guarantor_class", guarantees()))
    overrides = ((named(), mostly(0.9, 7, odds=0.2), "why", "cro", "2030-01-01") for _ in range(60))
    bank.write("overrides", lines("exposure_id;lgd;reason;approved_by;expires", overrides, 0.1))
    bank.write("fx_rates", "currency,rate\nUSD,0.9")
    tenants = (f"{number};corporate;{1 + number % 7};corporate;NL;retail;1" for number in range(TOWER_LINKS))
    bank.write(
        "t", "\n".join(["exposure_id;exposure_class;ead;counterparty_type;country;industry;rating", *tenants])
    )
    sources = [
        {"name": name, "id_prefix": name.upper(), "path": f"feeds/{{as_of}}/{name}.csv"}
        | ({} if name == "t" else {"where": {"status": ["live"]}})
        for name in "abt"
    ]
    feeds = {"exposures": sources} | dict.fromkeys("abt")
    bank.configure(feeds=feeds, quality={"max_bad_share": 1.0}, warehouse={"protection": True})
    (bank.folder / "expectations").mkdir()
    for suite, rules in OWN_RULES.items():
        listed = [{"type": kind, "kwargs": kwargs, "severity": severity} for kind, kwargs, severity in rules]
        (bank.folder / "expectations" / f"{suite}.json").write_text(json.dumps({"expectations": listed}))
