"""[backtest]: the sample and the traffic lights."""

from typing import Self

from pydantic import Field, model_validator

from lgd_models.config.documents import Section


class BacktestSettings(Section):
    window_months: int = Field(default=12, ge=1, le=600)
    """The months, up to the quarter's end, from which workouts are taken."""
    min_cases: int = Field(default=20, ge=3)
    """A test on fewer cases is grey."""
    red: float = Field(default=0.01, gt=0, lt=1)
    """A p-value under this is red."""
    amber: float = Field(default=0.05, gt=0, lt=1)
    """A p-value under this is amber."""
    psi_amber: float = Field(default=0.1, gt=0)
    """A significant population stability index is amber from this size."""
    psi_red: float = Field(default=0.25, gt=0)
    """A significant population stability index is red from this size."""
    min_power: float = Field(default=0.85, ge=0, le=1)
    """A test that passes with less power says so."""
    material_bias: float = Field(default=0.05, gt=0, le=1)
    """The underestimate, as a fraction of EAD, for which power is worked out."""
    material_decline: float = Field(default=0.25, gt=0, le=1)
    """The share by which errors widen, or ranking skill falls, for which power is worked out."""
    draws: int = Field(default=1000, ge=100, le=100_000)
    """How many samples the bootstrap draws."""
    seed: int = Field(default=0, ge=0)
    """The seed of the bootstrap."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.red > self.amber:
            raise ValueError("red is the smaller p-value, and is above amber. Swap them.")
        if self.psi_amber > self.psi_red:
            raise ValueError("psi_red is the larger shift, and is below psi_amber. Swap them.")
        if (self.draws + 1) * self.red <= 1:
            raise ValueError(f"{self.draws} draws cannot give a p-value under red. Raise draws or red.")
        return self
