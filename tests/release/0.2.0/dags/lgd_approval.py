"""### Asks an approver to approve or reject a model version

**Trigger** with `version`. The request then waits under **Required Actions** and on the LGD page **Models**,
with its warnings, its impact on the latest published date and a link to the model card. The answer goes into
`lgd_model_events` under the name of the user who is logged in. That user must be allowed to edit this DAG's
runs, must be among the `approvers` under `[governance]` if there are any, and must not be the version's author.

A green run is an approval. Marking a task as a success by hand approves nothing.

#### When a task is red

| Task | Cause | Then |
|---|---|---|
| `assess` | no such version, or its approval would tie with another's scope | See its log, and trigger again. |
| `decide` | the version was rejected | Nothing: the rejection is on record. |
| `decide` | its author answered, or someone who is no approver | Clear the task, and have someone else answer. |
"""  # noqa: E501

from airflow.sdk import DAG, Param

from lgd_models.orchestration import approval
from lgd_models.orchestration.step import Step, failure_handling

with DAG(
    "lgd_approval",
    description="Shows a candidate's card and impact, and records an approver's decision.",
    doc_md=__doc__,
    schedule=None,
    is_paused_upon_creation=False,
    **failure_handling(),
    params={
        "version": Param(type="string", description="The candidate, as NAME@N."),
        "effective_from": Param(
            None,
            type=["null", "string"],
            format="date",
            description="The first as-of date that it scores. Default: the day of the approval.",
        ),
    },
    tags=["lgd"],
) as dag:
    comment = Param(None, type=["null", "string"], description="Recorded with your decision.")
    assess = Step(task_id="assess", python_callable=approval.assess)
    decide = approval.Decision(task_id="decide", params={"comment": comment})

    assess >> decide
