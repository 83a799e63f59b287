"""What the buttons of the LGD pages do, as the logged-in user.

Each form carries a seal that only this server can make, for that user, action and date. Another site cannot
read it, so it cannot send the form. The seal also names the runs that the user was shown.
"""

import hashlib
import hmac
import logging
import time
from datetime import date

from airflow.configuration import conf
from fastapi import Request

from lgd_models.config.home import Home
from lgd_models.errors import Refused, UsageError
from lgd_models.orchestration.announcements import announce_quietly
from lgd_models.orchestration.visit import NIGHTLY, Visit
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.reporting import date_pages
from lgd_models.pipelines.runs import closing
from lgd_models.reports.day import REASON_IS_OPTIONAL
from lgd_models.reports.standing import DECISIONS, Action, DateStanding
from lgd_models.reports.visitor import Visitor

SEAL_SECONDS = 3600

log = logging.getLogger(__name__)


class Forbidden(Refused):
    """The user lacks the right, or the request did not come from our own form."""


def form(visit: Visit, action: Action, as_of: date, try_out: bool) -> str:
    home = Home.open()
    visitor = _allowed(visit, home, action)
    with Installation(home) as site:
        standing = date_pages.offered(site, action, as_of, visitor)
        seal = _seal(visitor.name, action, as_of, f"{int(time.time())}.{_shown(standing)}")
        return date_pages.confirmation(site, action, standing, visitor.name, seal, try_out)


def perform(visit: Visit, action: Action, as_of: date, reason: str, seal: str) -> None:
    home, reason = Home.open(), reason.strip()
    visitor = _allowed(visit, home, action)
    made, shown = _opened(visit.request, seal, visitor.name, action, as_of)
    if not reason and action not in REASON_IS_OPTIONAL:
        raise UsageError("This needs a reason, which goes on record. Go back, and give one.")
    with Installation(home) as site:
        standing = date_pages.offered(site, action, as_of, visitor)
        if shown != _shown(standing):
            raise Refused(f"{as_of} has been run again since you opened this form. Look at it again first.")
        # The list of runs in Airflow shows this id.
        run_id = f"manual__{as_of}__{action}_{made}"
        if action not in DECISIONS:
            visit.trigger(NIGHTLY, run_id, _parameters(action, standing, reason), reason or None)
            return
        decide = {"sign_off": closing.sign_off, "reopen": closing.reopen, "withdraw": closing.withdraw}[
            action
        ]
        decide(site, as_of, visitor.name, reason, standing.known.run_id if standing.known else None)
    announce_quietly(home)
    try:
        visit.trigger("lgd_changes", run_id, {})
    except Refused as error:
        log.warning("The asset event waits for the next run of lgd_changes. %s", error)


def _parameters(action: Action, standing: DateStanding, reason: str) -> dict[str, str]:
    """Going on with a restatement that was stopped keeps its reason."""
    parameters = {"as_of": standing.as_of.isoformat()}
    if standing.attempt and standing.attempt.restate_reason:
        parameters["restate"] = standing.attempt.restate_reason
    return parameters if action == "run" else parameters | {action: reason}


def _allowed(visit: Visit, home: Home, action: Action) -> Visitor:
    visitor = visit.visitor(home)
    if not visitor.may_run:
        raise Forbidden(
            f"{visitor.name} may not do this. It needs the right to trigger {NIGHTLY} in Airflow."
        )
    if action in DECISIONS and not visitor.may_decide:
        raise Forbidden(f"{visitor.name} is not one of the approvers under [governance] in lgd.toml.")
    return visitor


def _shown(standing: DateStanding) -> str:
    return "-".join(str(run.run_id if run else 0) for run in (standing.known, standing.attempt))


def _seal(user: str, action: Action, as_of: date, content: str) -> str:
    message = "\n".join(["lgd", action, str(as_of), content, user]).encode()
    key = conf.get_mandatory_value("api", "secret_key").encode()
    return f"{content}.{hmac.new(key, message, hashlib.sha256).hexdigest()}"


def _opened(request: Request, seal: str, user: str, action: Action, as_of: date) -> tuple[int, str]:
    """When the form was made, and the runs that it showed."""
    content = seal.rpartition(".")[0]
    from_elsewhere = request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin"
    if from_elsewhere or not hmac.compare_digest(seal.encode(), _seal(user, action, as_of, content).encode()):
        raise Forbidden("This request did not come from a form of the LGD pages, so nothing was done.")
    made, _, shown = content.partition(".")
    if time.time() - int(made) > SEAL_SECONDS:
        raise Forbidden("This form is over an hour old, so nothing was done. Open it again.")
    return int(made), shown
