"""The tasks of lgd_approval."""

import logging
import re
import string
import textwrap
from datetime import UTC, date, datetime
from typing import Any

from airflow.providers.standard.operators.hitl import HITLOperator
from airflow.sdk import Context

from lgd_models.config.home import Home
from lgd_models.errors import LgdError, Refused, UsageError
from lgd_models.orchestration.links import page_url
from lgd_models.orchestration.operations import read_operations
from lgd_models.orchestration.step import (
    LOG_WIDTH,
    PageLink,
    Stopped,
    attempt,
    check_params,
    date_param,
    link_to,
    started_by,
    text_param,
)

APPROVE, REJECT = "Approve", "Reject"

log = logging.getLogger(__name__)


def _version(context: Context) -> str:
    version = text_param(context, "version")
    if version is None:
        raise UsageError("This run names no version. Start one with version, as NAME@N.")
    return version


def _effective_from(context: Context) -> date:
    """By default the day of the answer, so that a slow approver does not reach back into published dates."""
    return date_param(context, "effective_from") or read_operations().schedule.local(datetime.now(UTC)).date()


def assess(context: Context) -> str:
    """What the approver reads, as Markdown. It is short, so that the buttons under it are in sight."""
    from lgd_models.pipelines.installation import Installation
    from lgd_models.pipelines.modelling.approval import approval_warnings
    from lgd_models.pipelines.modelling.impact import impact_text
    from lgd_models.pipelines.modelling.registration import scope_text

    check_params(context)
    home, label = Home.open(), _version(context)
    with Installation(home) as site:
        version = site.registry.get(label)
        link_to(context, "model", version=label)
        # Nobody should be asked for an approval that would be refused whoever gave it.
        site.registry.check_approval(label, _effective_from(context))
        warnings = approval_warnings(site, label, _effective_from(context))
    impact, approvers = impact_text(home, label), home.settings.governance.approvers
    log.info("%s", impact)
    start = date_param(context, "effective_from") or "the day of the approval"
    summary = (
        f"{label} ({version.estimator}) would score {scope_text(version.policy.scope)}, from {start}. "
        f"{started_by(context)} asks. Its author, {version.author}, may not answer."
        + (f" The approvers are {', '.join(approvers)}." if approvers else "")
    )
    # The log has all of the impact. Here stand its figures for the whole book, and notes that are new.
    lines = [
        line for line in impact.partition("\n\nBy ")[0].splitlines() if line.strip() not in ("", *warnings)
    ]
    whole_book = [line for line in lines if not line.startswith(("Impact of", "  Before:", "  After:"))]
    links = (
        f"[The model card, with the model and its policy]({page_url('model', version=label)}) · "
        f"[The impact by segment]({context['ti'].log_url})"
    )
    parts = ["**Synthetic data: this is not a real bank.**"] if home.settings.synthetic else []
    parts += [plain(summary), links, *(f"**Warning:** {plain(each)}" for each in warnings)]
    figures = "\n".join(textwrap.fill(line, LOG_WIDTH, subsequent_indent="    ") for line in whole_book)
    return "\n\n".join([*parts, "**Impact on the latest published date**", verbatim(figures)])


def plain(text: str) -> str:
    """A Markdown paragraph in which nothing is markup. An invisible space keeps addresses unlinked."""
    unlinked = re.sub(r"(?i)www(?=\.)|:(?=//)", "\\g<0>\u200b", " ".join(text.split()))
    return re.sub(f"[{re.escape(string.punctuation)}]", r"\\\g<0>", unlinked)


def verbatim(text: str) -> str:
    """A Markdown block that `text` cannot close. With no language, Airflow would run its lines together."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}text\n{text.rstrip()}\n{fence}"


class Decision(HITLOperator):
    """Asks, and records the answer.

    One task does both, because an answer handed on by XCom could be edited on the way, name included.
    """

    # The body holds a bank's text, which must not be rendered as a template.
    template_fields = ()
    operator_extra_links = (PageLink(),)

    def __init__(self, **kwargs: Any) -> None:
        # Airflow would take the time limit of tasks as one for the approver.
        kwargs["execution_timeout"] = None
        super().__init__(subject="Approve a model version", options=[APPROVE, REJECT], **kwargs)

    def execute(self, context: Context) -> None:
        self.subject = f"Approve {_version(context)}?"
        self.body = context["ti"].xcom_pull(task_ids="assess")
        link_to(context, "model", version=_version(context))
        super().execute(context)

    def execute_complete(self, context: Context, event: dict[str, Any]) -> None:
        answer = super().execute_complete(context, event)
        attempt(lambda: _record(context, answer))


def _record(context: Context, answer: dict[str, Any]) -> None:
    from lgd_models.pipelines.installation import Installation
    from lgd_models.pipelines.modelling.card import store_card

    label, user = _version(context), answer["responded_by_user"]["name"]
    approved, start = answer["chosen_options"] == [APPROVE], _effective_from(context)
    link_to(context, "model", version=label)
    source = f"Logged in to Airflow; asked by {started_by(context)} in run {context['ti'].run_id}."
    comment = str(answer["params_input"].get("comment") or "").strip()
    reason = f"{comment} ({source})" if comment else source
    with Installation(Home.open()) as site:
        try:
            if approved:
                site.registry.approve(label, user, start, reason)
            else:
                site.registry.reject(label, user, reason)
        except Refused as error:
            raise Refused(f"{error}\nNothing was recorded. Clear this task to ask again.") from None
        try:
            store_card(site, label)
        except LgdError as error:
            # Failing now would ask again for a decision that is already on record.
            log.warning("The stored model card does not show this decision yet: %s", error)
    if not approved:
        # Airflow would show a rejection in green. It is a decision and no fault, so nobody is alerted.
        raise Stopped(f"{user} rejected {label}, and that is on record. {comment}".strip(), silent=True)
    log.info("%s approved %s from %s.", user, label, start)
