"""The UK's rules, in the PRA's policy statement PS1/26, in force from 2027.

What is not listed here is as in the EU's table, and is cited by the EU's article.
"""

from dataclasses import replace

from lgd_models.scoring.regulation.basel import BASEL
from lgd_models.scoring.regulation.eu import EU
from lgd_models.scoring.regulation.regime import Cited, SalesLimit, Transition

UK = replace(
    EU,
    name="uk",
    counts_undrawn=Cited(True, "PS1/26"),
    leased_haircut_factor=Cited(Transition({}), "PS1/26"),
    foundation_classes=Cited(
        BASEL.foundation_classes.value, "PS1/26, 147A, with the public sector treated as institutions"
    ),
    sales_limit=Cited(SalesLimit(440e6, "GBP"), "PS1/26, 147A"),
    unsecured_floor=Cited(BASEL.unsecured_floor.value, "PS1/26"),
    exempts_sovereign_cover=Cited(False, "PS1/26"),
    specialised_floor_factor=Cited(Transition({}), "PS1/26"),
)
