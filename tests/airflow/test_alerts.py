import email
import email.policy
import json
import socketserver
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
