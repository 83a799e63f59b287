"""The Basel figures, as data with their sources. CRE is the Basel Framework's credit risk standard."""

from typing import Literal

ExposureClass = Literal[
    "corporate",
    "large_corporate",
    "institution",
    "sovereign",
    "retail_mortgage",
    "retail_qrre",
    "retail_other",
]
BaselClass = Literal["financial", "receivables", "real_estate", "other_physical", "ineligible"]

# CRE32.14 prescribes no order among the types of collateral, so this one is a choice.
COVER_ORDER = ("financial", "receivables", "real_estate", "other_physical")

# CRE32.16 and 32.58. The same for corporate and other retail exposures.
SECURED_FLOOR = {"financial": 0.0, "receivables": 0.10, "real_estate": 0.10, "other_physical": 0.15}
UNSECURED_FLOOR = {"corporate": 0.25, "large_corporate": 0.25, "institution": 0.25, "retail_other": 0.30}
# CRE32.58-59, and CRE32.16 for sovereigns. Collateral does not lower these.
FLAT_FLOOR = {"retail_mortgage": 0.05, "retail_qrre": 0.50, "sovereign": 0.0}

# CRE32.11.
SECURED_FOUNDATION_LGD = {"financial": 0.0, "receivables": 0.20, "real_estate": 0.20, "other_physical": 0.25}
# CRE32.6-7. Retail exposures have no foundation approach.
SENIOR_FOUNDATION_LGD = {"corporate": 0.40, "large_corporate": 0.40, "institution": 0.45, "sovereign": 0.45}
SUBORDINATED_FOUNDATION_LGD = 0.75

# CRE32. The feed does not tell revolvers from transactors, so all QRRE takes the revolvers' higher floor.
PD_FLOOR = {
    "corporate": 0.0005,
    "large_corporate": 0.0005,
    "institution": 0.0005,
    "sovereign": 0.0,
    "retail_mortgage": 0.0005,
    "retail_qrre": 0.001,
    "retail_other": 0.0005,
}
