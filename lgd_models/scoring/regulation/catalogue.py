"""The regimes that a policy can name. A further one is a further table, listed here."""

from lgd_models.scoring.regulation.basel import BASEL
from lgd_models.scoring.regulation.eu import EU
from lgd_models.scoring.regulation.uk import UK

REGIMES = {regime.name: regime for regime in (BASEL, EU, UK)}
