"""The EU's Capital Requirements Regulation (CRR), as consolidated in June 2026."""

from lgd_models.scoring.regulation.basel import BASEL
from lgd_models.scoring.regulation.regime import Cited, Regime, SalesLimit, Transition

_PHASE_IN = Transition({2027: 0.5, 2028: 0.8})

EU = Regime(
    name="eu",
    counts_undrawn=Cited(True, "CRR 223(4)(b) and 230(1)"),
    mismatch=Cited(BASEL.mismatch.value, "CRR 237 to 239"),
    haircuts=Cited(BASEL.haircuts.value, "CRR 224 and 226"),
    collateral_currency_haircut=Cited(0.08, "CRR 224"),
    leased_haircut_factor=Cited(_PHASE_IN, "CRR 495c"),
    eligible_collateral=Cited(BASEL.eligible_collateral.value, "CRR 230"),
    guarantors=Cited(BASEL.guarantors.value, "CRR 183 and 201"),
    guarantee_currency_haircut=Cited(0.08, "CRR 233"),
    foundation_classes=Cited(("institution", "large_corporate", "financial_corporate"), "CRR 151(8)"),
    foundation_treatments=Cited(BASEL.foundation_treatments.value, "CRR 161(1)(e)-(g)"),
    sales_limit=Cited(SalesLimit(500e6, "EUR", ("specialised_lending",)), "CRR 142 and 151(8)"),
    senior_lgd=Cited(BASEL.senior_lgd.value, "CRR 161(1)"),
    subordinated_lgd=Cited(0.75, "CRR 161(1)"),
    treatment_lgd=Cited({"covered_bond": 0.1125, **BASEL.treatment_lgd.value}, "CRR 161(1)(d)-(g)"),
    secured_lgd=Cited(BASEL.secured_lgd.value, "CRR 230"),
    unsecured_floor=Cited({**BASEL.unsecured_floor.value, "public_sector": 0.05}, "CRR 161(4)-(5), 164(4)"),
    secured_floor=Cited(BASEL.secured_floor.value, "CRR 161(4) and 164(4)"),
    flat_floor=Cited(BASEL.flat_floor.value, "CRR 159a and 164(4)"),
    exempts_sovereign_cover=Cited(True, "CRR 159a"),
    specialised_floor_factor=Cited(_PHASE_IN, "CRR 495b"),
)
