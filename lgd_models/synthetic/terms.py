"""What a regime reads of a portfolio: undrawn lines, treatments, securities, and protection that runs out."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from lgd_models.scoring.groups import categorical
from lgd_models.synthetic.economy import YEAR
from lgd_models.synthetic.portfolio import Portfolio, choice
from lgd_models.workout.calendar import Dates

CONVERSION_FACTOR = 0.4
"""The share of an undrawn amount that the EAD includes."""
WITH_LINES = ["corporate", "large_corporate", "retail_qrre"]
INSTRUMENTS = {"sovereign_debt": 0.3, "other_debt": 0.35, "main_index_equity": 0.2, "listed_equity": 0.15}
QUALITY_STEPS = {"1": 0.4, "2": 0.3, "3": 0.2, "4": 0.1}
GUARANTOR_WEIGHTS = {"sovereign": 0.0, "institution": 0.3, "corporate": 1.0}
PLEDGES_ENDING_EARLY, GUARANTEES_ENDING_EARLY = 0.08, 0.25


def with_terms(portfolio: Portfolio, granted: Dates, matures: Dates, random: Generator) -> Portfolio:
    """`granted` and `matures` have a day for each exposure."""
    exposures, links, guarantees = portfolio.exposures, portfolio.links, portfolio.guarantees
    kind, lot = exposures["exposure_class"], random.random(len(exposures))
    treatment = np.select(
        [(kind == "corporate") & (lot < 0.03), (kind == "institution") & (lot < 0.3)], [0, 1], -1
    )
    exposures = exposures.assign(
        undrawn=(exposures["facility_limit"] - exposures["ead"]).where(kind.isin(WITH_LINES), 0.0),
        maturity_date=matures,
        treatment=categorical(treatment, ["specialised_lending", "covered_bond"]),
    )

    def term(of: pd.DataFrame, share: float) -> dict[str, Dates]:
        start, end = granted[of["exposure"]], matures[of["exposure"]]
        early = start + ((end - start) * random.uniform(0.4, 0.95, len(of))).astype("timedelta64[D]")
        ends = random.random(len(of)) < share
        never = np.datetime64("NaT", "D")
        return {"start_date": np.where(ends, start, never), "maturity_date": np.where(ends, early, never)}

    _, first, item = np.unique(links["collateral_id"], return_index=True, return_inverse=True)
    items = links.take(first).reset_index(drop=True)
    described = _described(items, matures[items["exposure"]], random).assign(
        **term(items, PLEDGES_ENDING_EARLY)
    )
    return Portfolio(
        with_drawn(exposures),
        links.join(described.take(item).reset_index(drop=True)),
        guarantees.assign(
            **term(guarantees, GUARANTEES_ENDING_EARLY),
            guarantor_risk_weight=guarantees["guarantor_class"].map(GUARANTOR_WEIGHTS).astype(float),
        ),
    )


def with_drawn(exposures: pd.DataFrame) -> pd.DataFrame:
    return exposures.assign(drawn=exposures["ead"] - CONVERSION_FACTOR * exposures["undrawn"])


def not_ended(portfolio: Portfolio, days: Dates) -> Portfolio:
    """Without the protection that ended before each exposure's own day."""

    def running(protection: pd.DataFrame) -> pd.DataFrame:
        over = protection["maturity_date"].to_numpy() < days[protection["exposure"]]
        return protection[~over].reset_index(drop=True)

    return replace(portfolio, links=running(portfolio.links), guarantees=running(portfolio.guarantees))


def _described(items: pd.DataFrame, loan_matures: Dates, random: Generator) -> pd.DataFrame:
    count, kind = len(items), items["collateral_type"]
    instrument = choice(INSTRUMENTS, count, random).where(kind == "marketable_securities")
    is_debt = instrument.isin(["sovereign_debt", "other_debt"])
    redeemed = loan_matures + random.integers(5 * YEAR, 10 * YEAR, count)
    return pd.DataFrame(
        {
            "eligible": choice({"Y": 0.98, "N": 0.02}, count, random),
            "leased": choice({"Y": 0.25, "N": 0.75}, count, random).where(kind == "machinery"),
            "instrument": instrument,
            "quality_step": choice(QUALITY_STEPS, count, random).where(is_debt),
            "security_maturity_date": pd.Series(redeemed).where(is_debt),
            "revaluation_days": pd.Series(random.choice([1.0, 5.0, 21.0], count)).where(instrument.notna()),
        }
    )
