"""The Box-Cox transform of a driver, which lets a linear model bend (Tobback et al. 2012, 3.1.1)."""

from typing import Annotated

import numpy as np
from pydantic import Field

from lgd_models.config.documents import Section
from lgd_models.estimators.columns import number_text
from lgd_models.estimators.formula import Number
from lgd_models.values import Floats, rounded

MAX_POWER = 2.0


class BoxCox(Section):
    """(z^power - 1) / power, where z = (driver + shift) / scale, and at least `lowest`."""

    power: Annotated[Number, Field(ge=-MAX_POWER, le=MAX_POWER)]
    shift: Number
    scale: Annotated[Number, Field(gt=0)]
    lowest: Annotated[Number, Field(gt=0)]

    @classmethod
    def learned(cls, values: Floats) -> "BoxCox":
        """The power by maximum likelihood. The values must differ."""
        from scipy import optimize, stats

        shift = 0.0 if values.min() > 0 else float(values.std() - values.min())
        scale = float(np.median(values + shift))
        z = (values + shift) / scale
        best = optimize.minimize_scalar(
            lambda p: -float(stats.boxcox_llf(p, z)), bounds=(-MAX_POWER, MAX_POWER)
        )
        # The transform ends at 0, and a night may go below anything that training saw.
        return cls(power=round(float(best.x), 2) + 0.0, shift=shift, scale=scale, lowest=float(z.min() / 2))

    def __call__(self, values: Floats) -> Floats:
        logarithm = np.log(np.maximum((values + self.shift) / self.scale, self.lowest))
        return rounded(np.expm1(self.power * logarithm) / self.power if self.power else logarithm)

    def inverse(self, transformed: Floats) -> Floats:
        if self.power:
            z = np.maximum(1 + self.power * transformed, 1e-12) ** (1 / self.power)
        else:
            z = np.exp(transformed)
        return z * self.scale - self.shift

    def describe(self, name: str) -> str:
        return (
            f"{name} above stands for the Box-Cox transform, with power {self.power:g}, "
            f"of ({name} + {number_text(self.shift)}) / {number_text(self.scale)}."
        )
