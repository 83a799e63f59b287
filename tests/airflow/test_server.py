"""`lgd airflow` with its real processes, used as operators use it: by the API, and in Chromium.

The tests share one server.
"""

import json
import re
import signal
import socket
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import httpx
import psutil
import pytest
from playwright.sync_api import expect

from lgd_models.config.home import Home
from lgd_models.pipelines.installation import Installation
from tests.airflow.browser import log_in, open_lgd, picture
from tests.airflow.rig import (
    Api,
    Receiver,
    deliver,
    example_home,
    exported,
    lgd,
    lgd_airflow,
    password,
    register,
    wait_for,
    write_workouts,
    zone_at_noon,
)

pytestmark = pytest.mark.system

MARKUP = "<img src=x onerror=alert(1)>{{ 6*7 }}"
DAY = timedelta(days=1)


@dataclass
class Bank:
    home: Path
    url: str
    process: psutil.Process
    receiver: Receiver
    yesterday: date
    quarter_end: date

    @property
    def quarter(self):
        return f"{self.quarter_end.year}Q{self.quarter_end.month // 3}"

    def api(self, user="checker"):
        return Api(self.url, user, password(self.home, user))

    def page(self, browser, user, path="/"):
        return log_in(browser, self.url, user, password(self.home, user), path)

    def last_event(self, label):
        with Installation(Home.open(self.home)) as installation:
            return installation.registry.get(label).events[-1]


@pytest.fixture(scope="module")
def bank(tmp_path_factory):
    """After the scheduler has run yesterday's night, whose collateral came late and whose book has markup."""
    yesterday = datetime.now(UTC).date() - DAY
    today = yesterday + DAY
    quarter_end = today.replace(month=(today.month - 1) // 3 * 3 + 1, day=1) - DAY
    with Receiver() as receiver:
        settings = f'[alerts]\nwebhook = "{receiver.url}"\n[feeds.defaults]\npath = "defaults.csv"'
        settings += '\n[governance]\napprovers = ["checker", "maker"]'
        home = example_home(
            tmp_path_factory.mktemp("bank") / "home", timezone=zone_at_noon(), settings=settings
        )
        write_workouts(home, quarter_end - 10 * DAY)
        if quarter_end < yesterday:
            deliver(home, quarter_end)
            lgd(home, "run", "--as-of", quarter_end)
        with (deliver(home, yesterday) / "exposures.csv").open("a") as feed:
            feed.write(f"{MARKUP},C99,corporate,corporate,NL,retail,senior,{MARKUP},EUR,3,,\n")
        late = (home / "feeds" / str(yesterday) / "collateral.csv").rename(home / "on its way")
        with lgd_airflow(home, "maker", "checker:user", "operator:user", "reader:viewer") as (process, url):
            bank = Bank(home, url, psutil.Process(process.pid), receiver, yesterday, quarter_end)
            api = bank.api()
            [night] = wait_for("the night", lambda: api.runs("lgd_nightly", "scheduled"))
            wait_for("a wait", lambda: api.tasks(night, "wait_for_feeds")[0]["state"] == "up_for_reschedule")
            overview = api.http.get("/lgd/").text
            assert "is waiting for its feeds" in overview
            assert "collateral.csv" in overview
            late.rename(home / "feeds" / str(yesterday) / "collateral.csv")
            assert api.outcome(night) == "success"
            [backtest] = wait_for("the backtest", lambda: api.runs("lgd_backtest", "asset_triggered"))
            assert api.outcome(backtest) == "success"
            yield bank


def test_the_scheduler_runs_the_night_and_then_the_backtest_whose_red_verdict_alerts(bank):
    assert len(exported(bank.home, bank.yesterday)) == 16
    [alert] = bank.receiver.about(bank.quarter)
    assert (alert["kind"], alert["link"]) == ("backtest", f"{bank.url}/lgd/backtest?quarter={bank.quarter}")
    assert "is published" in lgd(bank.home, "status")


def test_a_blocked_night_turns_red_at_once_alerts_and_says_what_to_do(bank, browser):
    api, as_of = bank.api(), bank.quarter_end - 20 * DAY
    (deliver(bank.home, as_of) / "collateral.csv").unlink()
    run = api.trigger("lgd_nightly", as_of=str(as_of))
    assert api.outcome(run) == "failed"
    [pull] = api.tasks(run, "pull")
    assert (pull["state"], pull["try_number"]) == ("failed", 1)
    [alert] = wait_for("the alert", lambda: bank.receiver.about(as_of))
    assert alert["kind"] == "blocked"
    assert "collateral.csv" in alert["message"]
    cause = " ".join(alert["message"].split())
    wait_for("the log's end", lambda: " ".join(api.log(run, "pull")).endswith(cause), 60)

    page = bank.page(browser, "reader")
    page.goto(alert["link"])
    expect(page.get_by_text("collateral.csv").last).to_be_visible()
    picture(page, "failed-log")
    page.goto(api.call("GET", f"{run}/taskInstances/pull/links")["extra_links"]["LGD report"])
    expect(page.locator("body")).to_contain_text("collateral.csv")
    picture(page, "blocked-findings")


@contextmanager
def busy(database):
    """Someone else writes to it every few milliseconds, as the scheduler does now and then."""
    done = threading.Event()

    def write():
        with closing(sqlite3.connect(database, timeout=60, isolation_level=None)) as connection:
            while not done.wait(0.003):
                connection.execute(f"pragma user_version = {time.monotonic_ns() % 2**31}")

    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(write)
        try:
            yield
        finally:
            done.set()
    writing.result()


def test_a_backfill_scores_its_dates_in_order_and_repeats_no_backtest(bank):
    api, days = bank.api("maker"), [bank.quarter_end - 3 * DAY, bank.quarter_end - 2 * DAY]
    for day in days:
        deliver(bank.home, day)
    span = {"from_date": f"{days[0]}T00:00:00Z", "to_date": f"{days[1]}T00:00:00Z"}
    with busy(bank.home / "airflow" / "airflow.db"):
        api.call("POST", "backfills", {"dag_id": "lgd_nightly", **span})
    runs = api.runs("lgd_nightly", "backfill")
    assert [api.outcome(run) for run in runs] == ["success", "success"]
    assert [len(exported(bank.home, day)) for day in days] == [15, 15]
    assert api.tasks(runs[0], "publish")[0]["end_date"] < api.tasks(runs[1], "pull")[0]["start_date"]
    later = wait_for("a backtest run", lambda: api.runs("lgd_backtest", "asset_triggered")[1:])
    assert {api.outcome(run) for run in later} == {"success"}
    assert len(bank.receiver.about(bank.quarter)) == 1


def test_every_route_refuses_without_a_login(bank, airflow_in_process):
    from lgd_models.orchestration.web import app

    paths = [re.sub(r"\{.*?\}", "1", route.path) for route in app.routes]
    assert len(paths) >= 10
    for path in [*paths, "/docs", "/openapi.json"]:
        for headers in ({}, {"Cookie": "_token=old"}, {"Authorization": "Bearer old"}):
            answer = httpx.get(f"{bank.url}/lgd{path}", headers=headers, trust_env=False, timeout=120)
            assert answer.status_code in (401, 403), path
            assert str(bank.yesterday) not in answer.text


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("report?as_of=1999-01-01", 404),
        ("report?as_of=yesterday", 400),
        ("model?version=<b>", 404),
        ("model?version=", 400),
        ("backtest?quarter=2026Q9", 404),
        ("findings?run_id=x", 400),
        ("findings?run_id=99999999999999999999", 400),
        ("exposure?exposure_id=%00", 400),
        ("exposure?exposure_id=&as_of=", 200),
        ("data-docs/1/%2e%2e/%2e%2e/lgd.toml", 404),
        ("scores?lgd_from=nan", 400),
        ("scores.csv?as_of=1999-01-01", 404),
        ("day?as_of=9999-12-31", 400),
        ("act?action=restate&as_of=2026-01-01", 403),
        ("nowhere", 404),
    ],
)
def test_a_wrong_address_gets_a_page_that_says_so(bank, path, status):
    answer = bank.api("reader").http.get(f"/lgd/{path}")
    assert (answer.status_code, "<b>" in answer.text) == (status, False)
    assert "default-src 'none'" in answer.headers["Content-Security-Policy"]


def test_an_operator_opens_each_page_and_finds_an_exposure(bank, browser):
    page = bank.page(browser, "reader")
    frame = open_lgd(page)
    for tab, text in [
        ("Overview", str(bank.yesterday)),
        ("Nightly report", "Reconciliation"),
        ("Scores", MARKUP),
        ("Data findings", MARKUP),
        ("Models", "example@1"),
        ("Backtests", bank.quarter),
        ("Find an exposure", "xposure"),
    ]:
        frame.get_by_label("LGD pages").get_by_role("link", name=tab).click()
        expect(frame.locator("[aria-current=page]")).to_have_text(tab)
        expect(frame.locator("body")).to_contain_text(text)
        assert frame.locator("img[src=x]").count() == 0
        picture(page, tab)
    for exposure, text in [(MARKUP, "fallback"), ("0002", "K01")]:
        frame.locator("input[name=exposure_id]").fill(exposure)
        frame.locator("input[name=exposure_id]").press("Enter")
        expect(frame.locator("body")).to_contain_text(text)
        assert frame.locator("img[src=x]").count() == 0
    picture(page, "exposure")
    frame.get_by_role("link", name="Its LGD over time").click()
    with page.expect_download() as download:
        frame.get_by_role("link", name="Download as CSV").click()
    assert f"{bank.yesterday}," in download.value.path().read_text()

    # Airflow's own switch decides, whatever the system prefers.
    page.evaluate("localStorage.setItem('theme', 'dark')")
    page.reload()
    expect(frame.locator("body")).to_have_css("background-color", "rgb(17, 24, 42)")


def test_every_link_on_the_pages_leads_somewhere(bank, browser):
    page = bank.page(browser, "reader", "/lgd/models")
    assert page.url == f"{bank.url}/lgd/models"
    seen, waiting = set(), {page.url}
    while waiting:
        url = waiting.pop()
        seen.add(url)
        assert page.request.get(url).ok, url
        if ".csv" in url:
            continue
        page.goto(url)
        links = page.locator("a[href]").evaluate_all("links => links.map(link => link.href.split('#')[0])")
        # One link of each form: a route with the names of its parameters.
        forms = {re.sub("=[^&]*", "", link): link for link in links if link.startswith(f"{bank.url}/lgd/")}
        done = {re.sub("=[^&]*", "", link) for link in seen | waiting}
        waiting |= {link for form, link in forms.items() if form not in done}
    routes = {url.removeprefix(f"{bank.url}/lgd/").split("?")[0].split("/")[0] for url in seen}
    assert routes >= {"model", "backtest", "data-docs", "day", "history", "scores.csv", "findings.csv"}


def ask(bank, **parameters):
    """Registers a version by maker, and has maker ask for its approval."""
    register(bank.home, by="Maker")
    with Installation(Home.open(bank.home)) as installation:
        label = installation.registry.versions()[-1].label
    api = bank.api("maker")
    run = api.trigger("lgd_approval", version=label, **parameters)
    wait_until_asked(bank, run)
    return label, run


def wait_until_asked(bank, run, attempt=1):
    api = bank.api()

    def state():
        return {task["state"] for task in api.tasks(run, "decide")} & {"awaiting_input", "upstream_failed"}

    assert wait_for("the request", state) == {"awaiting_input"}
    # Airflow asks again if it gets an answer before it has seen the asking process end.
    ended = f"task_id='decide', run_id='{run.rpartition('/')[2]}', try_number={attempt}"
    wait_for("the scheduler", lambda: ended in (bank.home / "airflow" / "logs" / "scheduler.log").read_text())


def answer(api, run, option):
    body = {"chosen_options": [option], "params_input": {"comment": "Too thin."}}
    return api.http.patch(f"/api/v2/{run}/taskInstances/decide/-1/hitlDetails", json=body).status_code


def test_an_approver_reads_the_card_and_approves_under_their_login(bank, browser):
    label, run = ask(bank, effective_from="2099-01-01")
    page = bank.page(browser, "checker")
    page.goto(f"{bank.url}/lgd/models")
    page.get_by_role("link", name="Open the request").click()
    expect(page.get_by_text("Impact on the latest published date")).to_be_visible()
    expect(page.get_by_role("link", name="The model card")).to_be_visible()
    picture(page, "approval")
    assert page.get_by_role("button", name="Approve", exact=True).bounding_box()["y"] < 1300
    page.get_by_role("button", name="Approve", exact=True).click()
    assert bank.api().outcome(run) == "success"
    event = bank.last_event(label)
    assert (event.event, event.actor, event.effective_from) == ("approved", "checker", date(2099, 1, 1))


def test_the_author_is_refused_and_a_rejection_is_recorded_as_one(bank):
    label, run = ask(bank)
    api = bank.api("maker")
    assert answer(bank.api("reader"), run, "Approve") == 403
    assert answer(api, run, "Approve") == 200
    assert api.outcome(run) == "failed"
    assert bank.last_event(label).event == "registered"

    again = {"dry_run": False, "dag_run_id": run.rpartition("/")[2], "task_ids": ["decide"]}
    api.call("POST", "dags/lgd_approval/clearTaskInstances", again)
    wait_until_asked(bank, run, attempt=2)
    assert answer(bank.api("checker"), run, "Reject") == 200
    assert api.outcome(run) == "failed"
    event = bank.last_event(label)
    assert (event.event, event.actor) == ("rejected", "checker")
    assert event.reason.startswith("Too thin.")


def test_an_operator_accepts_a_blocked_night_an_approver_signs_it_off_and_it_then_holds(bank, browser):
    today, api = bank.yesterday + DAY, bank.api()
    feed = deliver(bank.home, today) / "collateral.csv"
    feed.write_text("".join(feed.read_text().splitlines(keepends=True)[:2]))
    assert api.outcome(api.trigger("lgd_nightly", as_of=str(today))) == "failed"

    viewer = open_lgd(bank.page(browser, "reader"))
    expect(viewer.get_by_role("heading", name=f"{today} is blocked")).to_be_visible()
    assert viewer.get_by_role("button").count() == 0

    page = bank.page(browser, "operator")
    frame = open_lgd(page)
    expect(frame.get_by_role("link", name="Open the run in Airflow")).to_be_visible()
    picture(page, "overview-blocked")
    frame.get_by_role("button", name="Accept").first.click()
    frame.get_by_label("Reason").fill("The pledges were released.")
    expect(frame.locator("body")).to_contain_text("If accepted")
    picture(page, "accept")
    frame.get_by_role("button", name=f"Accept {today}").click()
    expect(frame.get_by_role("heading", name=f"{today} is published")).to_be_visible(timeout=600_000)
    expect(frame.get_by_role("row").nth(1)).to_contain_text(
        re.compile(r"operator\s*The pledges were released")
    )
    assert frame.get_by_role("button", name="Sign off").count() == 0
    assert f"manual__{today}__accept" in api.runs("lgd_nightly", "manual")[-1]

    operator, restate = bank.api("operator").http, {"action": "restate", "as_of": str(today)}
    seal = re.search(r'name="seal" value="(.*?)"', operator.get("/lgd/act", params=restate).text)[1]
    form, started = restate | {"seal": seal, "reason": "x"}, api.runs("lgd_nightly", "manual")
    for client, changes, headers, status in [
        (bank.api("reader").http, {}, {}, 403),
        (api.http, {}, {}, 403),
        (operator, {"seal": ""}, {}, 403),
        (operator, {"as_of": str(bank.yesterday)}, {}, 403),
        (operator, {"action": "withdraw"}, {}, 403),
        (operator, {}, {"Sec-Fetch-Site": "cross-site"}, 403),
        (operator, {"reason": " "}, {}, 400),
    ]:
        assert client.post("/lgd/act", data=form | changes, headers=headers).status_code == status, changes

    approver = open_lgd(bank.page(browser, "checker"))
    approver.locator(f"a.button[href='act?action=sign_off&as_of={today}']").first.click()
    approver.get_by_role("button", name=f"Sign off {today}").click()
    expect(approver.locator("body")).to_contain_text("checker signed it off")
    refused = operator.post("/lgd/act", data=form)
    assert (refused.status_code, "is final" in refused.text) == (409, True)
    assert api.runs("lgd_nightly", "manual") == started
    lgd(bank.home, "run", "--as-of", today, "--restate", "x", status=4)

    for action in ("Reopen", "Withdraw"):
        approver.get_by_role("button", name=action).click()
        approver.get_by_label("Reason").fill("They were not released after all.")
        approver.get_by_role("button", name=f"{action} {today}").click()
    expect(approver.get_by_role("heading", name=f"{today} is withdrawn")).to_be_visible()

    def events():
        # Airflow's API answers 500 for these events for as long as a run that one has started is queued.
        with closing(sqlite3.connect(bank.home / "airflow" / "airflow.db", timeout=60)) as airflow:
            found = airflow.execute("select extra from asset_event where source_dag_id = 'lgd_changes'")
            extras = [json.loads(extra) for (extra,) in found]
        return [(each["event"], each["as_of"], each["by"]) for each in extras]

    wait_for("the asset events", lambda: events()[2:])
    assert sorted(events()) == [
        (each, str(today), "checker") for each in ("reopened", "signed_off", "withdrawn")
    ]
    kinds = [alert["kind"] for alert in bank.receiver.about(today)]
    assert sorted(kinds) == ["blocked", "movement", "reopened", "withdrawn"]


def test_the_deadline_alerts_although_no_worker_is_free(bank):
    admin, file = bank.api("maker"), bank.home / "lgd.toml"
    settings, before = file.read_text(), len(bank.receiver.alerts)

    def slots(count):
        pool = {"pool": "default_pool", "slots": count}
        admin.call("PATCH", "pools/default_pool?update_mask=slots", pool)

    try:
        slots(0)
        file.write_text(settings.replace("warehouse.db", "empty.db"))
        run = admin.trigger("lgd_deadline")
        assert admin.outcome(run) == "failed"
        [alert] = wait_for("the alert", lambda: bank.receiver.alerts[before:], 120)
    finally:
        file.write_text(settings)
        slots(128)
    assert alert["title"] == f"LGDs for {bank.yesterday} missed their deadline"
    assert admin.tasks(run, "check_deadline")[0]["state"] == "skipped"


def test_a_missed_deadline_alerts_once(bank):
    api, file = bank.api(), bank.home / "lgd.toml"
    assert api.outcome(api.trigger("lgd_deadline")) == "success"
    settings, before = file.read_text(), len(bank.receiver.alerts)
    try:
        file.write_text(settings.replace("warehouse.db", "empty.db"))
        assert api.outcome(api.trigger("lgd_deadline")) == "failed"
    finally:
        file.write_text(settings)
    time.sleep(10)  # For a second alert, from the callback of the run, which must not come.
    [alert] = bank.receiver.alerts[before:]
    assert (alert["kind"], alert["title"]) == ("deadline", f"LGDs for {bank.yesterday} missed their deadline")


def test_a_taken_port_a_wrong_role_and_a_second_start_are_usage_errors(bank, tmp_path):
    (tmp_path / "lgd.toml").write_text('reporting_currency = "EUR"')
    with socket.create_server(("127.0.0.1", 0)) as taken:
        lgd(tmp_path, "airflow", "--port", taken.getsockname()[1], status=2)
    lgd(tmp_path, "airflow", "--port", 0, "--user", "ann:boss", status=2)
    lgd(bank.home, "airflow", "--port", 0, status=2)


def test_it_listens_on_loopback_only_and_ctrl_c_stops_all_of_it(bank):
    """Last, since it stops the server."""
    family = [bank.process, *bank.process.children(recursive=True)]
    listening = {
        f"http://{connection.laddr.ip}:{connection.laddr.port}"
        for connection in psutil.net_connections()
        if connection.status == "LISTEN" and connection.pid in {process.pid for process in family}
    }
    [for_tasks] = listening - {bank.url}
    assert bank.url in listening
    assert for_tasks.startswith("http://127.0.0.1:")
    assert (bank.home / "airflow" / "passwords.json").stat().st_mode & 0o077 == 0
    bank.process.send_signal(signal.SIGINT)
    assert bank.process.wait(120) == 0
    assert [p for p in family if p.is_running() and p.status() != psutil.STATUS_ZOMBIE] == []
