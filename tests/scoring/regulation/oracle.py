"""The regimes for a clean book, an exposure at a time, with no code or table of the product."""

from datetime import date
from math import inf, sqrt

ORDER = ("financial", "receivables", "real_estate", "other_physical")
FLAT = {"cash": 0, "gold": 20, "main_index_equity": 20, "listed_equity": 30}
DEBT = {
    ("sovereign_debt", "1"): (0.5, 2, 2, 4, 4),
    ("sovereign_debt", "23"): (1, 3, 3, 6, 6),
    ("sovereign_debt", "4"): (15, 15, 15, 15, 15),
    ("other_debt", "1"): (1, 3, 4, 6, 12),
    ("other_debt", "23"): (2, 4, 6, 12, 20),
    ("securitisation", "1"): (2, 8, 8, 16, 16),
    ("securitisation", "23"): (4, 12, 12, 24, 24),
}


class Oracle:
    def __init__(self, feeds, terms, regime, as_of):
        self.terms, self.regime, self.as_of = terms, regime, date.fromisoformat(as_of)
        self.rates = {"EUR": 1} | {row["currency"]: row["rate"] for row in feeds["fx_rates"]}
        self.eads = {row["exposure_id"]: self.amount(row, "ead") for row in feeds["exposures"]}
        self.links, self.guarantees = (
            [row for row in feeds[name] if self.years(row, "maturity_date", inf) >= 0]
            for name in ("collateral", "guarantees")
        )
        self.transition = {2026: 0.5, 2027: 0.5, 2028: 0.8}.get(self.as_of.year, 1) if regime == "eu" else 1

    def amount(self, row, name):
        return (row.get(name) or 0) * self.rates[row["currency"]]

    def years(self, row, name, otherwise):
        return (date.fromisoformat(row[name]) - self.as_of).days / 365 if row.get(name) else otherwise

    def value(self, row):
        ead = self.amount(row, "ead")
        drawn = ead if row["drawn"] is None else self.amount(row, "drawn")
        return ead if self.regime == "basel" else max(ead, drawn + self.amount(row, "undrawn"))

    def factor(self, protection, row):
        remaining = self.years(
            row, "maturity_date", inf if row["maturity_years"] is None else row["maturity_years"]
        )
        left = self.years(protection, "maturity_date", inf)
        if left >= max(remaining, 0):
            return 1
        if left < 0.25 or round((left - self.years(protection, "start_date", -1000)) * 365) < 365:
            return 0
        return (min(left, remaining, 5) - 0.25) / (min(remaining, 5) - 0.25)

    def haircut(self, link, row):
        terms, kind = self.terms[link["collateral_type"]], link["instrument"]
        financial = terms["basel_class"] == "financial"
        scale = sqrt((((financial and link["revaluation_days"]) or 1) + 19) / 10)
        haircut = terms["haircut"]
        if financial and kind in FLAT:
            haircut = FLAT[kind] / 100 * scale
        elif financial and kind:
            bands = [
                each
                for (name, steps), each in DEBT.items()
                if name == kind and str(link["quality_step"]) in steps
            ]
            band = sum(self.years(link, "security_maturity_date", inf) > edge for edge in (1, 3, 5, 10))
            haircut = bands[0][band] / 100 * scale if bands else 1
        elif terms["basel_class"] == "other_physical" and link["leased"] in ("Y", "true", 1):
            haircut *= self.transition
        return haircut + 0.08 * scale * (link["currency"] != row["currency"])

    def item_covers(self, link, row):
        if link["eligible"] in ("no", "FALSE", 0) or "haircut" not in self.terms[link["collateral_type"]]:
            return 0
        eads = [
            self.eads[each["exposure_id"]]
            for each in self.links
            if each["collateral_id"] == link["collateral_id"]
        ]
        share = self.eads[row["exposure_id"]] / sum(eads) if sum(eads) else 1 / len(eads)
        left = self.amount(link, "market_value") * (1 - self.haircut(link, row)) - self.amount(
            link, "prior_liens"
        )
        return self.factor(link, row) * min(self.value(row), share * max(left, 0))

    def guarantees_cover(self, row):
        """Each eligible guarantee with its amount, before any is scaled down."""
        return [
            (
                each,
                self.factor(each, row)
                * self.amount(each, "amount")
                * (1 if each["currency"] == row["currency"] else 0.92),
            )
            for each in self.guarantees
            if each["exposure_id"] == row["exposure_id"]
            and each["guarantor_class"] in ("sovereign", "institution", "corporate")
        ]

    def relief(self, row, own):
        """What substitution takes off a foundation row's own risk weight."""
        given = self.guarantees_cover(row)
        whole = max(self.value(row), sum(amount for _, amount in given))
        weighted = [(each["guarantor_risk_weight"], amount) for each, amount in given]
        lower = sum(amount * max(own - weight, 0) for weight, amount in weighted if weight is not None)
        return lower / whole if self.value(row) else 0

    def score(self, row):
        value, kind, treatment = self.value(row), row["exposure_class"], row["treatment"]
        cover = dict.fromkeys((*ORDER, "ineligible"), 0)
        for link in (link for link in self.links if link["exposure_id"] == row["exposure_id"]):
            cover[self.terms[link["collateral_type"]]["basel_class"]] += self.item_covers(link, row)
        given = self.guarantees_cover(row)
        guaranteed = sum(amount for _, amount in given)
        sovereign = sum(amount for each, amount in given if each["guarantor_class"] == "sovereign")
        sovereign *= (value / guaranteed if guaranteed > value else 1) * (self.regime != "uk")

        def divided(rest):
            parts = []
            for name in ORDER:
                parts.append(min(cover[name], rest - sum(parts)))
            return [*parts, rest - sum(parts)]

        def average(rest, secured, unsecured):
            figures = [min(each, unsecured) for each in (*secured, unsecured)]
            return (
                sum(a * b for a, b in zip(divided(rest), figures, strict=True)) / value
                if value
                else unsecured
            )

        special = {"purchased_senior": 0.4, "purchased_subordinated": 1, "dilution": 1}
        foundation = kind in ("institution", "large_corporate", "financial_corporate") or treatment in special
        foundation |= kind == "public_sector" and self.regime != "eu"
        special |= {} if self.regime == "basel" else {"covered_bond": 0.1125}
        flat = {"retail_mortgage": 0.05, "retail_qrre": 0.5, "sovereign": 0}
        if foundation:
            plain = (
                0.75
                if row["seniority"] != "senior"
                else 0.4
                if kind in ("corporate", "large_corporate")
                else 0.45
            )
            lgd = average(value, (0, 0.2, 0.2, 0.25), special.get(treatment, plain))
        elif kind in flat:
            lgd = average(value - sovereign, [flat[kind]] * 4, flat[kind])
        else:
            unsecured = {"retail_other": 0.3, "public_sector": 0.05}.get(kind, 0.25)
            lgd = average(value - sovereign, (0, 0.1, 0.1, 0.15), unsecured)
            lgd *= self.transition if treatment == "specialised_lending" else 1
        return {
            "method": "foundation" if foundation else "model",
            "lgd_final": lgd,
            "exposure_value": value,
            "guaranteed": min(guaranteed, self.amount(row, "ead")),
            "guaranteed_share": min(guaranteed / value, 1) if value else 0,
            **dict(zip((*(f"secured_{name}" for name in ORDER), "unsecured"), divided(value), strict=True)),
        }
