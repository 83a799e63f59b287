import email
import email.policy
import json
import socketserver
import sys
import threading

import pytest

from lgd_models.errors import Unavailable

FROM_A_FEED = "<!channel> <b>{{ 6 * 7 }}</b> & co"


@pytest.fixture
def send(airflow_in_process, tmp_path, monkeypatch):
    from airflow.sdk import DAG

    from lgd_models.orchestration import alerts

    monkeypatch.setenv("LGD_HOME", str(tmp_path))
    monkeypatch.setattr(alerts, "WEBHOOK_PAUSES", (0, 0, 0))

    def send(settings, message="The cause.", title="Blocked"):
        (tmp_path / "lgd.toml").write_text(f'reporting_currency = "EUR"\n{settings}')
        alerts.Notifier(alerts.Alert("blocked", title, message, "http://127.0.0.1/log"))({"dag": DAG("test")})

    return send


class Smtp(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                text = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.mails.append(email.message_from_bytes(text, policy=email.policy.default))
            self.wfile.write(b"250 ok\r\n")


@pytest.fixture
def mails(monkeypatch):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Smtp) as server:
        server.mails, server.daemon_threads = [], True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        extra = {"from_email": "lgd@bank.example", "disable_tls": True, "disable_ssl": True}
        connection = {"conn_type": "smtp", "host": "127.0.0.1", "port": server.server_address[1]}
        monkeypatch.setenv("AIRFLOW_CONN_SMTP_DEFAULT", json.dumps(connection | {"extra": extra}))
        yield server.mails
        server.shutdown()


def test_a_feeds_text_stays_text_on_both_channels(send, receiver, mails):
    settings = f'[alerts]\nwebhook = "{receiver.url}"\nemail = ["risk@bank.example"]'
    send(settings, FROM_A_FEED, "Blocked\r\nBcc: other@bank.example")
    escaped = "&lt;!channel&gt; &lt;b&gt;{{ 6 * 7 }}&lt;/b&gt; &amp; co"
    [alert], [mail] = receiver.alerts, mails
    assert (alert["kind"], alert["message"]) == ("blocked", FROM_A_FEED)
    assert escaped in alert["text"]
    assert escaped in mail.get_body().get_content()
    assert (mail["To"], mail["Bcc"]) == ("risk@bank.example", None)


def test_a_webhook_that_is_briefly_down_is_tried_again(send, receiver):
    receiver.statuses = [503, 429]
    send(f'[alerts]\nwebhook = "{receiver.url}"')
    assert len(receiver.alerts) == 1


@pytest.mark.parametrize("status", [302, 404])
def test_a_refusing_webhook_is_reported_without_its_address_and_the_email_still_goes(
    send, receiver, mails, status
):
    receiver.statuses = [status]
    with pytest.raises(Unavailable, match=f"status {status}") as error:
        send(f'[alerts]\nwebhook = "{receiver.url}"\nemail = ["risk@bank.example"]')
    assert "s3cr3t" not in str(error.value)
    assert len(mails) == 1


def test_a_mistake_elsewhere_in_the_settings_does_not_silence_alerts(send, receiver):
    send(f'timezone = "Mars"\n[qualty]\n[alerts]\nwebhook = "{receiver.url}"')
    assert len(receiver.alerts) == 1


def test_a_long_message_keeps_its_remedy_and_loses_its_password(send, receiver):
    send(f'[alerts]\nwebhook = "{receiver.url}"', "postgresql://u:hunter2@h/d " + "row\n" * 9000 + "Do this.")
    message = receiver.alerts[0]["message"]
    assert message.endswith("Do this.")
    assert len(message) < 4100
    assert "hunter2" not in json.dumps(receiver.alerts)


def test_apprise_delivers_text_that_is_no_mention_and_no_address_is_shown(
    send, receiver, monkeypatch, caplog
):
    monkeypatch.setenv("CHAT", receiver.url.replace("http://", "json://"))
    send('[alerts]\nnotify = ["${CHAT}"]', "<users/all> @everyone [x](y), and 1 < 2")
    [alert] = receiver.alerts
    assert alert["message"].replace("\u200b", "").startswith("<users/all> @everyone [x](y), and 1 < 2")
    assert not any(markup in alert["message"] for markup in ("<users", "@everyone", "]("))
    receiver.statuses = [500] * 3
    with pytest.raises(Unavailable, match="(?s)Address 1 .* refused.*Address 2 .* not a URL") as error:
        send('[alerts]\nnotify = ["${CHAT}", "nonsense://s3cr3t"]')
    assert "s3cr3t" not in str(error.value) + caplog.text


def test_the_command_tries_every_channel_and_names_a_missing_extra(
    bank, receiver, mails, monkeypatch, airflow_in_process
):
    assert "nobody to alert" in bank.lgd("test-alert", expect=2).err
    bank.configure(alerts={"webhook": receiver.url, "email": ["risk@bank.example"]})
    assert bank.lgd("test-alert").out == "webhook: sent\nemail: sent\n"
    assert (receiver.alerts[0]["kind"], len(mails)) == ("test", 1)
    monkeypatch.setitem(sys.modules, "apprise", None)
    bank.configure(alerts={"notify": [receiver.url]})
    assert "lgd_models[notify]" in bank.lgd("test-alert", expect=1).err
