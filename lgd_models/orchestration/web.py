"""The routes of the LGD pages. Airflow leaves a plugin's routes open, so the login is checked here."""

from collections.abc import Iterator
from datetime import date
from itertools import chain
from typing import Annotated, Any, Literal

from airflow.api_fastapi.app import get_auth_manager
from airflow.api_fastapi.core_api.security import requires_access_dag
from fastapi import Depends, FastAPI, Form, Path, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, RedirectResponse, StreamingResponse
from pydantic import AfterValidator, BeforeValidator, FiniteFloat
from starlette.exceptions import HTTPException

from lgd_models.config.home import Home
from lgd_models.config.urls import redact
from lgd_models.errors import LgdError, Refused, Unavailable
from lgd_models.orchestration import actions
from lgd_models.orchestration.connections import use_airflow_connections
from lgd_models.orchestration.links import airflow_path, page_path
from lgd_models.orchestration.visit import Visit
from lgd_models.pipelines.reporting import date_pages, pages, score_pages
from lgd_models.reports.page import render
from lgd_models.reports.standing import Action
from lgd_models.warehouse.score_search import ScoreFilter

TABS = {
    "": "Overview",
    "report": "Nightly report",
    "scores": "Scores",
    "findings": "Data findings",
    "models": "Models",
    "backtests": "Backtests",
    "exposure": "Find an exposure",
}
_TAB_OF = {"model": "models", "backtest": "backtests", "day": "", "act": "", "history": "exposure"}
# These pages share an origin with Airflow's API, so nothing in them may run, whatever a feed holds.
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; font-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'self'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def _given(value: Any) -> Any:
    """A form sends a field that was left empty as empty text."""
    if isinstance(value, str) and "\0" in value:
        raise ValueError("it holds a NUL character")
    return None if value == "" else value


def _of_our_time(day: date) -> date:
    if not 1 < day.year < 9999:
        raise ValueError("it is at the end of the calendar")
    return day


AsOf = Annotated[date, AfterValidator(_of_our_time)]
Day = Annotated[date | None, BeforeValidator(_given)]
Text = Annotated[str | None, BeforeValidator(_given)]
Name = Annotated[str, BeforeValidator(_given)]
Number = Annotated[FiniteFloat | None, BeforeValidator(_given)]
PageNumber = Annotated[int, Query(ge=1, le=10**7)]
ThisVisit = Annotated[Visit, Depends()]


def _score_filter(
    obligor: Text = None,
    exposure: Text = None,
    exposure_class: Text = None,
    method: Text = None,
    collateral_type: Text = None,
    model_version: Text = None,
    status: Annotated[Literal["performing", "defaulted"] | None, BeforeValidator(_given)] = None,
    lgd_from: Number = None,
    lgd_to: Number = None,
    order: Annotated[Literal["ead", "lgd"] | None, BeforeValidator(_given)] = None,
) -> ScoreFilter:
    return ScoreFilter(
        obligor,
        exposure,
        exposure_class,
        method,
        collateral_type,
        model_version,
        status,
        lgd_from,
        lgd_to,
        order,
    )


Wanted = Annotated[ScoreFilter, Depends(_score_filter)]

# On the application, so that no route can be added without it. FastAPI's own routes would not get it.
app = FastAPI(
    dependencies=[
        Depends(requires_access_dag("GET", param_dag_id="lgd_nightly")),
        Depends(use_airflow_connections),
    ],
    openapi_url=None,
)


@app.get("/")
def overview(visit: ThisVisit) -> Response:
    home = Home.open()
    return _page(visit.request, date_pages.overview(home, visit.visitor(home)))


@app.get("/day")
def day(visit: ThisVisit, as_of: AsOf) -> Response:
    home = Home.open()
    return _page(visit.request, date_pages.day(home, as_of, visit.visitor(home)))


@app.get("/act")
def action_form(visit: ThisVisit, action: Action, as_of: AsOf, try_out: bool = False) -> Response:
    return _page(visit.request, actions.form(visit, action, as_of, try_out))


@app.post("/act")
def act(
    visit: ThisVisit,
    action: Annotated[Action, Form()],
    as_of: Annotated[AsOf, Form()],
    reason: Annotated[Text, Form()] = None,
    seal: Annotated[str, Form()] = "",
) -> Response:
    actions.perform(visit, action, as_of, reason or "", seal)
    return RedirectResponse(page_path(f"day?as_of={as_of}"), 303, HEADERS)


@app.get("/scores")
def scores(request: Request, wanted: Wanted, as_of: Day = None, page: PageNumber = 1) -> Response:
    return _page(request, score_pages.scores(Home.open(), as_of, wanted, page))


@app.get("/scores.csv")
def scores_csv(wanted: Wanted, as_of: date) -> Response:
    return _download(f"scores-{as_of}", score_pages.scores_csv(Home.open(), as_of, wanted))


@app.get("/history")
def history(request: Request, exposure_id: Name) -> Response:
    return _page(request, score_pages.history(Home.open(), exposure_id))


@app.get("/history.csv")
def history_csv(exposure_id: Name) -> Response:
    return _download("exposure-over-time", score_pages.history_csv(Home.open(), exposure_id))


@app.get("/findings.csv")
def findings_csv(run_id: Annotated[int, Query(ge=1, lt=2**31)], rule: Text = None) -> Response:
    return _download(f"findings-run-{run_id}", pages.findings_csv(Home.open(), run_id, rule))


@app.get("/report")
def report(request: Request, as_of: Day = None) -> Response:
    return _page(request, pages.nightly_report(Home.open(), as_of))


@app.get("/findings")
def findings(
    request: Request,
    as_of: Day = None,
    run_id: Annotated[int | None, Query(ge=1, lt=2**31)] = None,
    rule: Text = None,
    page: PageNumber = 1,
) -> Response:
    return _page(request, pages.findings(Home.open(), as_of, run_id, rule, page))


@app.get("/models")
def models(visit: ThisVisit) -> Response:
    return _page(visit.request, pages.models(Home.open(), visit.approval_requests()))


@app.get("/model")
def model(request: Request, version: Name) -> Response:
    return _page(request, pages.model(Home.open(), version))


@app.get("/backtests")
def backtests(request: Request) -> Response:
    return _page(request, pages.backtests(Home.open()))


@app.get("/backtest")
def backtest(request: Request, quarter: Name) -> Response:
    return _page(request, pages.backtest(Home.open(), quarter))


@app.get("/exposure")
def exposure(request: Request, exposure_id: Text = None, as_of: Day = None) -> Response:
    return _page(request, pages.exposure(Home.open(), exposure_id, as_of))


@app.get("/data-docs/{run_id}/{path:path}")
def data_docs(request: Request, run_id: Annotated[int, Path(ge=1, lt=2**31)], path: str) -> Response:
    path = path or "index.html"
    if any(part in ("", ".", "..") or not part.isprintable() for part in path.split("/")):
        raise HTTPException(404)
    return _page(request, pages.data_docs(Home.open(), run_id, path).decode())


@app.get("/{path:path}")
def unknown_page(path: str) -> Response:
    raise HTTPException(404)


def _page(request: Request, document: str, status: int = 200) -> Response:
    """`document` under the navigation bar. Stored reports, which stand alone, get it the same way."""
    route = request.url.path.rpartition("/")[2]
    bar = render(
        "navigation.html",
        tabs=[(page_path(name), title, name == _TAB_OF.get(route, route)) for name, title in TABS.items()],
        airflow=None if request.headers.get("Sec-Fetch-Dest") == "iframe" else airflow_path(),
    )
    return HTMLResponse(document.replace("<body>", f"<body>{bar}", 1), status, HEADERS)


def _download(name: str, pieces: Iterator[bytes]) -> Response:
    """The first piece is read now, so that a fault gets a page and not a broken file."""
    headers = HEADERS | {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return StreamingResponse(chain([next(pieces)], pieces), 200, headers, "text/csv; charset=utf-8")


def _notice(request: Request, status: int, title: str, message: str) -> Response:
    return _page(request, render("notice.html", title=title, message=message, login=None), status)


@app.exception_handler(HTTPException)
def _refused(request: Request, error: HTTPException) -> Response:
    if error.status_code not in (401, 403):
        return _notice(request, error.status_code, "No such page", "Choose one from the bar above.")
    document = render(
        "notice.html",
        title="Log in to see this page",
        message="The LGD pages need an Airflow login that may read the DAG lgd_nightly.",
        login=get_auth_manager().get_url_login(next_url=str(request.url)),
    )
    return HTMLResponse(document, error.status_code, HEADERS)


@app.exception_handler(RequestValidationError)
def _wrong_parameter(request: Request, error: RequestValidationError) -> Response:
    causes = [f"{problem['loc'][-1]}: {problem['msg']}." for problem in error.errors()]
    return _notice(request, 400, "This address is not right", "\n".join(causes))


@app.exception_handler(LgdError)
def _stopped(request: Request, error: LgdError) -> Response:
    if request.url.path.endswith("/act") and not isinstance(error, Unavailable):
        status = 403 if isinstance(error, actions.Forbidden) else 409 if isinstance(error, Refused) else 400
        return _notice(request, status, "This is refused", redact(str(error)))
    status = 503 if isinstance(error, Unavailable) else 404
    return _notice(request, status, "This cannot be shown", redact(str(error)))


@app.exception_handler(Exception)
def _fault(request: Request, error: Exception) -> Response:
    message = f"Unexpected {type(error).__name__}. The log of Airflow's API server has the details."
    return _notice(request, 500, "This page failed", message)
