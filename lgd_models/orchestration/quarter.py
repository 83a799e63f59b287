"""The tasks of lgd_backtest."""

import logging

from airflow.sdk import Context

from lgd_models.config.home import Home
from lgd_models.orchestration.alerts import Alert, Notifier
from lgd_models.orchestration.step import check_params, link_to, started_by, text_param

log = logging.getLogger(__name__)


def find_quarters(context: Context) -> list[dict[str, str]]:
    """The warehouse says what is due. Asset events cannot: Airflow merges them, and reruns repeat them."""
    from lgd_models.pipelines.backtesting.due_quarters import due_quarters

    check_params(context)
    link_to(context, "backtests")
    given = text_param(context, "quarter")
    quarters = [given] if given else due_quarters(Home.open())
    log.info("Quarters to backtest: %s.", ", ".join(quarters) or "none")
    return [{"quarter": quarter} for quarter in quarters]


def backtest(context: Context, quarter: str) -> dict[str, str]:
    from lgd_models.pipelines.backtesting.due_quarters import run_quarter

    link_to(context, "backtests")
    by_hand = text_param(context, "quarter") is not None
    result = run_quarter(Home.open(), quarter, by=started_by(context), only_if_due=not by_hand)
    link = link_to(context, "backtest", quarter=quarter)
    message = "\n".join(result.reasons)
    log.info("The verdict for %s is %s.\n%s", quarter, result.verdict, message)
    # An earlier try may have stored the verdict and then failed to deliver the alert.
    if result.verdict == "red" and (result.new or context["ti"].try_number > 1):
        Notifier(Alert("backtest", f"The LGD backtest of {quarter} is red", message, link))(context)
    return {"quarter": quarter, "verdict": result.verdict}
