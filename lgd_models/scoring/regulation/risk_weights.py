"""Indicative expected loss and risk weights (CRE31). The capital engine's own are the ones that count."""

from typing import get_args

import numpy as np
import pandas as pd

from lgd_models.scoring.book import Book
from lgd_models.scoring.cover import ExposureCover
from lgd_models.scoring.groups import mapped, sum_by
from lgd_models.scoring.regulation.regime import RETAIL, ExposureClass
from lgd_models.values import Floats

DEFAULT_MATURITY = 2.5
# CRE32. The feed does not tell revolvers from transactors, so all QRRE takes the revolvers' higher floor.
PD_FLOORS = dict.fromkeys(get_args(ExposureClass), 0.0005) | {"sovereign": 0.0, "retail_qrre": 0.001}


def indicative(book: Book, lgd: Floats, elbe: Floats, years: Floats) -> tuple[Floats, Floats]:
    """Expected loss (an amount) and risk weight (1 is 100%). Empty for a performing exposure with no PD."""
    exposures = book.exposures
    if "pd" not in exposures:
        return np.full(len(lgd), np.nan), np.full(len(lgd), np.nan)
    classes = exposures["exposure_class"]
    pd_ = np.maximum(exposures["pd"].to_numpy(), mapped(classes, PD_FLOORS))
    sales = exposures["annual_sales"].to_numpy() / book.euro_rate / 1e6
    # The formula gives a PD of 1 no weight at all, which is true only of a default with its ELBE.
    performing = np.where(pd_ < 1, risk_weight(classes, pd_, lgd, years, sales), np.nan)
    in_default = ~np.isnan(elbe)
    return (
        np.where(in_default, elbe, pd_ * lgd) * exposures["ead"].to_numpy(),
        np.where(in_default, np.maximum(0, 12.5 * (lgd - elbe)), performing),
    )


def substituted(own: Floats, book: Book, cover: ExposureCover) -> Floats:
    """Each guarantee's share of the exposure takes the lower of its guarantor's weight and the row's own."""
    of, theirs = book.guarantees["exposure"].to_numpy(), book.guarantees["guarantor_risk_weight"].to_numpy()
    lower = (theirs < own[of]) & (cover.exposure_value[of] > 0)
    of = of[lower]
    relief = cover.by_guarantee[lower] / cover.exposure_value[of] * (own[of] - theirs[lower])
    return np.asarray(np.maximum(own - sum_by(of, relief, len(book)), 0.0))


def risk_weight(
    classes: pd.Series, pd_: Floats, lgd: Floats, maturity: Floats, sales_eur_m: Floats
) -> Floats:
    """12.5 LGD (N((G(PD) + sqrt(R) G(0.999)) / sqrt(1 - R)) - PD), adjusted for maturity outside retail."""
    from scipy.special import ndtr, ndtri

    r = _correlation(classes, pd_, sales_eur_m)
    stressed = ndtr((ndtri(pd_) + np.sqrt(r) * ndtri(0.999)) / np.sqrt(1 - r))
    adjustment = np.where(classes.isin(RETAIL), 1.0, _maturity_adjustment(pd_, maturity))
    return np.asarray(np.maximum(12.5 * lgd * (stressed - pd_) * adjustment, 0.0))


def _correlation(classes: pd.Series, pd_: Floats, sales_eur_m: Floats) -> Floats:
    def sliding(low: float, high: float, pace: float) -> Floats:
        weight = np.expm1(-pace * pd_) / np.expm1(-pace)
        return np.asarray(low * weight + high * (1 - weight))

    corporate = sliding(0.12, 0.24, 50)
    small_firm = 0.04 * (1 - (np.clip(np.nan_to_num(sales_eur_m, nan=50), 5, 50) - 5) / 45)
    by_class: dict[str, Floats | float] = {
        "corporate": corporate - small_firm,
        # The feed does not tell which financial firms are large or unregulated, so all take the multiplier.
        "institution": 1.25 * corporate,
        "financial_corporate": 1.25 * corporate,
        "retail_mortgage": 0.15,
        "retail_qrre": 0.04,
        "retail_other": sliding(0.03, 0.16, 35),
    }
    return np.select([(classes == name).to_numpy() for name in by_class], list(by_class.values()), corporate)


def _maturity_adjustment(pd_: Floats, maturity: Floats) -> Floats:
    # Only a sovereign's PD can be so low that the denominator nears its pole, at a PD of 0.0003%.
    b = (0.11852 - 0.05478 * np.log(np.maximum(pd_, 1e-5))) ** 2
    years = np.clip(np.nan_to_num(maturity, nan=DEFAULT_MATURITY), 1, 5)
    return np.asarray((1 + (years - 2.5) * b) / (1 - 1.5 * b))
