"""Alerts, as Airflow notifiers: by email and to a webhook, as [alerts] says."""

import html
import json
import time
import urllib.error
import urllib.request
from dataclasses import asdict, dataclass, replace
from http.client import HTTPException
from typing import Any, Literal

from airflow.sdk import BaseNotifier, Context

from lgd_models.config.urls import expand, redact
from lgd_models.errors import LgdError, Unavailable, UsageError
from lgd_models.orchestration.operations import read_operations

AlertKind = Literal["blocked", "failed", "deadline", "movement", "backtest"]
MAX_MESSAGE = 4000
WEBHOOK_PAUSES = (0, 1, 4)


@dataclass(frozen=True)
class Alert:
    kind: AlertKind
    title: str
    message: str
    link: str


class Notifier(BaseNotifier):
    """Sends one alert on every channel. It has no template fields, so a feed's text is never rendered."""

    def __init__(self, alert: Alert) -> None:
        super().__init__()
        self.alert = alert

    def notify(self, context: Context) -> None:
        operations = read_operations()
        alert = _presentable(self.alert, operations.synthetic)
        self.log.warning("%s\n%s", alert.title, alert.message)
        faults = []
        for target, send in ((operations.alerts.webhook, _post), (operations.alerts.email, _mail)):
            try:
                if target:
                    send(alert, target, context)
            except LgdError as error:
                faults.append(str(error))
        if faults:
            raise Unavailable("\n".join([f'The alert "{alert.title}" did not reach everyone.', *faults]))


def _presentable(alert: Alert, synthetic: bool) -> Alert:
    title = " ".join(redact(alert.title).split()) + (" (synthetic data)" if synthetic else "")
    message = redact(alert.message)
    if len(message) > MAX_MESSAGE:
        # The remedy is at the end.
        message = f"{message[: MAX_MESSAGE // 2]}\n[...]\n{message[-MAX_MESSAGE // 2 :]}"
    return replace(alert, title=title, message=message)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST would be repeated as a GET, which delivers nothing and looks like success."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def _post(alert: Alert, setting: Any, _: Context) -> None:
    """The address is itself a secret with most chat tools, so no message repeats it."""
    url = expand(setting, "alerts.webhook")
    if not url.startswith(("http://", "https://")):
        raise UsageError("lgd.toml, alerts.webhook: this is not a web address. Start it with https://.")
    # Chat tools show `text`, and would read <!channel> or <address|words> in it as markup.
    text = html.escape(f"{alert.title}\n{alert.message}", quote=False) + f"\n{alert.link}"
    body = json.dumps({"text": text, **asdict(alert)}).encode()
    for pause in WEBHOOK_PAUSES:
        time.sleep(pause)
        try:
            request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
            urllib.request.build_opener(_NoRedirects).open(request, timeout=10).close()
            return
        except urllib.error.HTTPError as error:
            cause = f"answered with status {error.code}"
            if error.code < 500 and error.code != 429:
                break
        except (OSError, HTTPException, ValueError) as error:
            cause = f"could not be reached ({type(getattr(error, 'reason', error)).__name__})"
    raise Unavailable(f"The webhook {cause}. Check webhook under [alerts] in lgd.toml.")


def _mail(alert: Alert, addresses: Any, context: Context) -> None:
    from airflow.providers.smtp.notifications.smtp import SmtpNotifier

    link = html.escape(alert.link)
    body = (
        f'<p style="white-space: pre-wrap">{html.escape(alert.message)}</p><p><a href="{link}">{link}</a></p>'
    )
    try:
        # notify() sends the text as it is. Calling the notifier would first render it as a template.
        SmtpNotifier(to=addresses, subject=alert.title, html_content=body).notify(context)
    except Exception as error:
        raise Unavailable(
            f"The email was not sent: {redact(str(error))}. Check Airflow's connection smtp_default."
        ) from None
