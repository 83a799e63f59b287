"""[backtest]: the sample and the traffic lights."""

from lgd_models.config.documents import Section


class BacktestSettings(Section):
    window_months: int = 12
