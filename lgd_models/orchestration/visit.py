"""One request to the LGD pages, as the logged-in user makes it.

What the pages ask of Airflow goes through its own REST API with that user's credentials, so Airflow checks
their rights and keeps its audit log as for any other call.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any
from urllib.parse import quote

import anyio.from_thread
import httpx
from airflow.api_fastapi.auth.managers.models.resource_details import DagAccessEntity
from airflow.api_fastapi.core_api.security import GetUserDep, requires_access_dag
from fastapi import HTTPException, Request

from lgd_models.config.home import Home
from lgd_models.errors import Refused
from lgd_models.orchestration.links import AIRFLOW_APP, airflow_path
from lgd_models.pipelines.runs.schedule import Schedule
from lgd_models.reports.visitor import AirflowRun, ApprovalRequest, Visitor

NIGHTLY = "lgd_nightly"
RECENT_RUNS = 40


@dataclass
class Visit:
    request: Request
    user: GetUserDep

    def visitor(self, home: Home) -> Visitor:
        name, may_run = self.user.get_name(), self._may_run()
        paused = self._get(f"dags/{NIGHTLY}").get("is_paused")
        return Visitor(
            name=name,
            may_run=may_run,
            may_decide=may_run and home.settings.governance.may_decide(name),
            runs=self._nights(Schedule(home.settings.timezone, home.settings.schedule)),
            paused_dag_url=f"{airflow_path()}dags/{NIGHTLY}" if paused else None,
        )

    def approval_requests(self) -> list[ApprovalRequest]:
        waiting = self._get("dags/lgd_approval/dagRuns/~/hitlDetails", response_received="false")
        return [
            ApprovalRequest(
                each["subject"],
                datetime.fromisoformat(each["created_at"]),
                f"{_run_url('lgd_approval', task['dag_run_id'])}/tasks/{task['task_id']}/required_actions",
            )
            for each in waiting.get("hitl_details", [])
            if (task := each["task_instance"])["state"] in ("awaiting_input", "deferred")
        ]

    def trigger(self, dag_id: str, run_id: str, conf: Mapping[str, str], note: str | None = None) -> None:
        """A run of that id that already exists came from the same form, sent twice."""
        body = {"dag_run_id": run_id, "logical_date": None, "conf": conf, "note": note}
        answer = self._call("POST", f"dags/{dag_id}/dagRuns", json=body)
        if not answer.is_success and answer.status_code != 409:
            raise Refused(f"Airflow did not start {dag_id}: {answer.text[:500]}")

    def _may_run(self) -> bool:
        try:
            requires_access_dag("POST", DagAccessEntity.RUN, NIGHTLY)(self.request, self.user)
        except HTTPException:
            return False
        return True

    def _nights(self, schedule: Schedule) -> list[AirflowRun]:
        found = []
        listed = self._get(f"dags/{NIGHTLY}/dagRuns", order_by="-id", limit=str(RECENT_RUNS))
        for run in listed.get("dag_runs", []):
            given, start = (run["conf"] or {}).get("as_of"), datetime.fromisoformat(run["run_after"])
            logical = datetime.fromisoformat(run["logical_date"]) if run["logical_date"] else None
            queued = datetime.fromisoformat(run["queued_at"]) if run["queued_at"] else start
            # A run whose as_of is no date is of no date.
            with suppress(ValueError):
                as_of = (
                    date.fromisoformat(str(given).strip()) if given else schedule.as_of_for(logical, start)
                )
                found.append(AirflowRun(as_of, run["state"], queued, _run_url(NIGHTLY, run["dag_run_id"])))
        return found

    def _get(self, path: str, **query: str) -> dict[str, Any]:
        """Empty where the user may not see it, or Airflow does not have it."""
        answer = self._call("GET", path, params=query)
        return dict(answer.json()) if answer.is_success else {}

    def _call(self, method: str, path: str, **options: Any) -> httpx.Response:
        """Within this process, so it needs no address, certificate or proxy."""
        request = self.request
        headers = {
            name: request.headers[name] for name in ("cookie", "authorization") if name in request.headers
        }

        async def call() -> httpx.Response:
            transport = httpx.ASGITransport(request.scope[AIRFLOW_APP], raise_app_exceptions=False)
            async with httpx.AsyncClient(transport=transport, headers=headers) as client:
                url = f"{request.url.scheme}://{request.url.netloc}{airflow_path()}api/v2/{path}"
                return await client.request(method, url, **options)

        return anyio.from_thread.run(call)


def _run_url(dag_id: str, run_id: str) -> str:
    return f"{airflow_path()}dags/{dag_id}/runs/{quote(run_id, safe='')}"
