"""The method for a clean book, an exposure at a time, in exact fractions, with no code of the product."""

from collections import Counter
from datetime import date
from fractions import Fraction

from dateutil.relativedelta import relativedelta

ORDER = ("financial", "receivables", "real_estate", "other_physical")


def exact(number):
    return Fraction(str(number or 0))


def look_up(table, drivers):
    return exact(table.get("values", {}).get(str(drivers.get(table.get("by"))), table["default"]))


def largest(amounts):
    return min(amounts, key=lambda name: (-amounts[name], name))


def blend(ead, to_cover, cover, secured, unsecured):
    if not ead:
        return exact(unsecured)
    total = 0
    for name, figure in zip(ORDER, secured, strict=True):
        part = min(cover[name], to_cover)
        total, to_cover = total + part * exact(figure), to_cover - part
    return (total + to_cover * exact(unsecured)) / ead


def coverage_class(row, coverage, by_type, financial, net_ead):
    if not coverage:
        subordinated = {"subordinated_structural": "M", "subordinated_contractual": "N"}
        return subordinated.get(row["seniority"], "K" if row["exposure_class"] == "large_corporate" else "L")
    for name, value in (("A", by_type["cash"]), ("B", financial)):
        if value and value >= net_ead:
            return name
    steps = zip("CDEFGH", (1.5, 1.2, 0.9, 0.7, 0.5, 0.3), strict=True)
    return next((name for name, start in steps if coverage >= exact(start)), "I")


def score(feeds, policy, model, as_of):
    rates = {"EUR": 1} | {row["currency"]: exact(row["rate"]) for row in feeds["fx_rates"]}
    eads = {row["exposure_id"]: exact(row["ead"]) * rates[row["currency"]] for row in feeds["exposures"]}
    return {
        row["exposure_id"]: score_one(row, feeds, rates, eads, policy, model, as_of)
        for row in feeds["exposures"]
    }


def score_one(row, feeds, rates, eads, policy, model, as_of):
    ead = eads[row["exposure_id"]]
    by_type, by_country, cover, financial = Counter(), Counter(), Counter(), 0
    for link in (link for link in feeds["collateral"] if link["exposure_id"] == row["exposure_id"]):
        sharing = [
            eads[each["exposure_id"]]
            for each in feeds["collateral"]
            if each["collateral_id"] == link["collateral_id"]
        ]
        share = ead / sum(sharing) if sum(sharing) else Fraction(1, len(sharing))
        value, liens = (
            exact(link[name]) * rates[link["currency"]] for name in ("market_value", "prior_liens")
        )
        terms = policy["collateral"][link["collateral_type"]]
        net = share * max(value * exact(terms["recovery_rate"]) - liens, 0)
        by_type[link["collateral_type"]] += net
        by_country[link["country"] or row["country"]] += net
        financial += net * (terms["basel_class"] == "financial")
        haircut = exact(terms.get("haircut")) + exact(policy["fx_haircut"]) * (
            link["currency"] != row["currency"]
        )
        cover[terms["basel_class"]] += share * max(value * (1 - haircut) - liens, 0)
    given = Counter()
    for guarantee in (each for each in feeds["guarantees"] if each["exposure_id"] == row["exposure_id"]):
        given[guarantee["guarantor_class"]] += exact(guarantee["amount"]) * rates[guarantee["currency"]]

    net, guaranteed, cap = by_type.total(), min(given.total(), ead), exact(policy["coverage_cap"])
    secured = net and net >= exact(policy["min_coverage"]) * ead
    coverage = 0 if not secured else min(net / (ead - guaranteed), cap) if ead > guaranteed else cap
    since = date.fromisoformat(row["default_date"] or "9999-12-31")
    elapsed = relativedelta(as_of, min(since, as_of))
    drivers = row | {
        "coverage_ratio": coverage,
        "collateral_type": largest(by_type) if secured else "none",
        "legal_country": largest(by_country) if secured else row["country"],
        "coverage_class": coverage_class(row, coverage, by_type, financial, ead - guaranteed),
        "months_in_default": 12 * elapsed.years + elapsed.months,
    }
    drivers["legal_risk_score"] = look_up(policy["legal_risk_score"], drivers)
    scores = {"ead": ead, "guaranteed": guaranteed, "net_collateral": net}
    scores |= {name: drivers[name] for name in ("coverage_ratio", "collateral_type", "legal_risk_score")}
    sovereign = min(given["sovereign"], ead)
    return scores | waterfall(drivers, ead, sovereign, cover, since <= as_of, policy, model)


def waterfall(drivers, ead, sovereign, cover, defaulted, policy, model):
    kind, cap = drivers["exposure_class"], exact(policy["cap"])
    if kind in policy["foundation_classes"]:
        unsecured = 0.75 if drivers["seniority"] != "senior" else 0.45 if kind == "institution" else 0.4
        lgd = blend(ead, ead, cover, (0, 0.2, 0.2, 0.25), unsecured)
        return {"method": "foundation", "lgd_final": lgd, "elbe": lgd if defaulted else None}
    flat = {"retail_mortgage": 0.05, "retail_qrre": 0.5, "sovereign": 0}
    unsecured = flat.get(kind, 0.3 if kind == "retail_other" else 0.25)
    floor = blend(ead, ead - sovereign, Counter() if kind in flat else cover, (0, 0.1, 0.1, 0.15), unsecured)
    floor *= policy["floors"] != "none" and (policy["floor_defaulted"] or not defaulted)
    lgd_model = model(drivers)
    bucketed = exact(
        policy["buckets"]["values"][sum(exact(bound) <= lgd_model for bound in policy["buckets"]["bounds"])]
    )
    factor = look_up(policy["default_factor"], drivers) if defaulted else 1
    best = min((bucketed + look_up(policy["legal_risk"], drivers)) * factor, cap)
    downturn, moc = look_up(policy["downturn"], drivers), look_up(policy["moc"], drivers)
    return {
        "method": "model",
        "lgd_model": lgd_model,
        "lgd_best_estimate": best,
        "addon_moc": moc,
        "lgd_floor": floor,
        "lgd_final": max(min(best + downturn + moc, cap), floor, best * defaulted),
        "elbe": best if defaulted else None,
    }
