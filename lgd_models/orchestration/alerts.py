"""Sends alerts where [alerts] says. Commands use this too, so only an email imports Airflow."""

import html
import json
import logging
import re
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from http.client import HTTPException
from typing import Literal

from lgd_models.config.operations import AlertSettings
from lgd_models.config.urls import expand, keep_secret, redact
from lgd_models.errors import LgdError, Unavailable, UsageError
from lgd_models.orchestration.operations import Operations, read_operations

AlertKind = Literal[
    "blocked", "failed", "deadline", "movement", "backtest", "restated", "reopened", "withdrawn", "test"
]
MAX_MESSAGE = 4000
WEBHOOK_PAUSES = (0, 1, 4)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Alert:
    kind: AlertKind
    title: str
    message: str
    link: str


@dataclass(frozen=True)
class Notifier:
    """Sends one alert on every channel, from a task or a callback. A feed's text is never a template."""

    alert: Alert

    def __call__(self, context: object = None) -> None:
        operations = read_operations()
        shown = _presentable(self.alert, operations.synthetic)
        log.warning("%s\n%s", shown.title, shown.message)
        faults = [fault for channel in CHANNELS if (fault := send(self.alert, channel, operations))]
        if faults:
            raise Unavailable("\n".join([f'The alert "{shown.title}" did not reach everyone.', *faults]))


def send(alert: Alert, channel: str, operations: Operations) -> str | None:
    """What went wrong, if anything did. A channel that is not set up has nothing to do."""
    try:
        if getattr(operations.alerts, channel):
            CHANNELS[channel](_presentable(alert, operations.synthetic), operations.alerts)
    except LgdError as error:
        return str(error)
    return None


def _presentable(alert: Alert, synthetic: bool) -> Alert:
    title = " ".join(redact(alert.title).split()) + (" (synthetic data)" if synthetic else "")
    message = redact(alert.message)
    if len(message) > MAX_MESSAGE:
        # The remedy is at the end.
        message = f"{message[: MAX_MESSAGE // 2]}\n[...]\n{message[-MAX_MESSAGE // 2 :]}"
    return replace(alert, title=title, message=message)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST would be repeated as a GET, which delivers nothing and looks like success."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def _post(alert: Alert, settings: AlertSettings) -> None:
    """The address is itself a secret with most chat tools, so no message repeats it."""
    url = _secret_url(str(settings.webhook), "alerts.webhook")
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


def _notify(alert: Alert, settings: AlertSettings) -> None:
    try:
        import apprise
    except ImportError:
        raise UsageError("lgd.toml, alerts.notify needs Apprise. Install lgd_models[notify].") from None
    # Its messages can quote the address.
    logging.getLogger("apprise").disabled = True
    title, body, faults = _inert(alert.title), f"{_inert(alert.message)}\n{alert.link}", []
    for number, setting in enumerate(settings.notify, 1):
        service, place = apprise.Apprise(), f"Address {number} of notify under [alerts] in lgd.toml"
        try:
            url = _secret_url(setting, "alerts.notify")
        except UsageError as error:
            faults.append(str(error))
            continue
        if not service.add(url):
            faults.append(f"{place} is not a URL that Apprise knows. Correct it.")
            continue
        for pause in WEBHOOK_PAUSES:
            time.sleep(pause)
            if service.notify(body, title, body_format=apprise.NotifyFormat.TEXT):
                break
        else:
            faults.append(f"{place} could not be reached, or refused the alert. Check it.")
    if faults:
        raise Unavailable("\n".join(faults))


def _inert(text: str) -> str:
    """An invisible space keeps a chat tool from reading a feed's text as a mention or a link."""
    return re.sub(r"<(?=\S)|(?<!\w)@|\](?=\()", "\\g<0>\u200b", text)


def _secret_url(setting: str, name: str) -> str:
    url = expand(setting, name)
    keep_secret(url)
    return url


def _mail(alert: Alert, settings: AlertSettings) -> None:
    from airflow.providers.smtp.notifications.smtp import SmtpNotifier

    link = html.escape(alert.link)
    body = (
        f'<p style="white-space: pre-wrap">{html.escape(alert.message)}</p><p><a href="{link}">{link}</a></p>'
    )
    try:
        # notify() sends the text as it is. Calling the notifier would first render it as a template.
        SmtpNotifier(to=settings.email, subject=alert.title, html_content=body).notify({})
    except Exception as error:
        raise Unavailable(
            f"The email was not sent: {redact(str(error))}. Check Airflow's connection smtp_default."
        ) from None


CHANNELS: dict[str, Callable[[Alert, AlertSettings], None]] = {
    "webhook": _post,
    "notify": _notify,
    "email": _mail,
}
"""Under the names of their settings."""
