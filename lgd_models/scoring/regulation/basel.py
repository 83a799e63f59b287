"""The Basel Framework. CRE is its credit risk standard, and CRR the EU's regulation."""

from typing import get_args

from lgd_models.scoring.regulation.regime import (
    COVER_ORDER,
    RETAIL,
    Cited,
    ExposureClass,
    MaturityMismatch,
    Regime,
    SalesLimit,
    SupervisoryHaircuts,
    Transition,
)

HAIRCUTS = SupervisoryHaircuts(
    flat={"cash": 0.0, "gold": 0.20, "main_index_equity": 0.20, "listed_equity": 0.30},
    band_edges=(1, 3, 5, 10),
    debt={
        "sovereign_debt": {
            1: (0.005, 0.02, 0.02, 0.04, 0.04),
            2: (0.01, 0.03, 0.03, 0.06, 0.06),
            3: (0.01, 0.03, 0.03, 0.06, 0.06),
            4: (0.15, 0.15, 0.15, 0.15, 0.15),
        },
        "other_debt": {
            1: (0.01, 0.03, 0.04, 0.06, 0.12),
            2: (0.02, 0.04, 0.06, 0.12, 0.20),
            3: (0.02, 0.04, 0.06, 0.12, 0.20),
        },
        "securitisation": {
            1: (0.02, 0.08, 0.08, 0.16, 0.16),
            2: (0.04, 0.12, 0.12, 0.24, 0.24),
            3: (0.04, 0.12, 0.12, 0.24, 0.24),
        },
    },
    table_days=10,
    liquidation_days=20,
)

BASEL = Regime(
    name="basel",
    counts_undrawn=Cited(False, "CRE32.10"),
    mismatch=Cited(MaturityMismatch(least_left=0.25, least_term=1, horizon=5), "CRE32.56"),
    haircuts=Cited(HAIRCUTS, "CRR 224 and 226, reported to be Basel's too"),
    collateral_currency_haircut=Cited(0.08, "CRE32.12"),
    leased_haircut_factor=Cited(Transition({}), "CRE32.11"),
    eligible_collateral=Cited(COVER_ORDER, "CRE32.11"),
    guarantors=Cited(
        tuple(name for name in get_args(ExposureClass) if name not in RETAIL),
        "CRR 183 and 201, used here for Basel too",
    ),
    guarantee_currency_haircut=Cited(0.08, "CRR 233, used here for Basel too"),
    foundation_classes=Cited(
        ("institution", "large_corporate", "financial_corporate", "public_sector"),
        "CRE30.34, with the public sector treated as institutions",
    ),
    foundation_treatments=Cited(
        ("purchased_senior", "purchased_subordinated", "dilution"), "CRR 161(1), used here for Basel too"
    ),
    sales_limit=Cited(SalesLimit(500e6, "EUR"), "CRE30.34"),
    senior_lgd=Cited(
        {"corporate": 0.40, "large_corporate": 0.40}
        | {"financial_corporate": 0.45, "institution": 0.45, "sovereign": 0.45, "public_sector": 0.45},
        "CRE32.6",
    ),
    subordinated_lgd=Cited(0.75, "CRE32.7"),
    treatment_lgd=Cited(
        {"purchased_senior": 0.40, "purchased_subordinated": 1.0, "dilution": 1.0},
        "CRR 161(1)(e)-(g), used here for Basel too",
    ),
    secured_lgd=Cited(
        {"financial": 0.0, "receivables": 0.20, "real_estate": 0.20, "other_physical": 0.25}, "CRE32.11"
    ),
    unsecured_floor=Cited(
        {"corporate": 0.25, "large_corporate": 0.25, "institution": 0.25, "retail_other": 0.30},
        "CRE32.16 and 32.58",
    ),
    secured_floor=Cited(
        {"financial": 0.0, "receivables": 0.10, "real_estate": 0.10, "other_physical": 0.15},
        "CRE32.16 and 32.58",
    ),
    flat_floor=Cited({"retail_mortgage": 0.05, "retail_qrre": 0.50, "sovereign": 0.0}, "CRE32.16, 32.58-59"),
    exempts_sovereign_cover=Cited(True, "CRE32.2"),
    specialised_floor_factor=Cited(Transition({}), "CRE32.16"),
)
