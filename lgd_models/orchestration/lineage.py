"""What a task read and wrote, named as OpenLineage names data sets. No name holds a login or a query."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from lgd_models.config.home import Home
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.nightly import Outcome

if TYPE_CHECKING:
    from airflow.providers.openlineage.extractors import OperatorLineage

    from lgd_models.pipelines.runs.stored_run import StoredRun

_SCHEMES = {"postgresql": "postgres", "mariadb": "mysql"}
_DATABASES = ("postgres", "mysql", "sqlite", "mssql", "oracle", "db2", "snowflake", "trino", "teradata")
_PORTS = {"postgres": 5432, "mysql": 3306}


@dataclass(frozen=True)
class DataSet:
    namespace: str
    name: str
    rows: int | None


@dataclass(frozen=True)
class Lineage:
    inputs: list[DataSet]
    outputs: list[DataSet]

    def for_openlineage(self) -> "OperatorLineage[Any, Any]":
        """Only the OpenLineage provider asks, so it is installed."""
        from airflow.providers.openlineage.extractors import OperatorLineage
        from openlineage.client.event_v2 import InputDataset, OutputDataset
        from openlineage.client.facet_v2 import (
            input_statistics_input_dataset,
            output_statistics_output_dataset,
        )

        read = input_statistics_input_dataset.InputStatisticsInputDatasetFacet
        written = output_statistics_output_dataset.OutputStatisticsOutputDatasetFacet
        return OperatorLineage(
            inputs=[
                InputDataset(
                    each.namespace, each.name, inputFacets={"inputStatistics": read(rowCount=each.rows)}
                )
                for each in self.inputs
            ],
            outputs=[
                OutputDataset(
                    each.namespace, each.name, outputFacets={"outputStatistics": written(rowCount=each.rows)}
                )
                for each in self.outputs
            ],
        )


def of_pull(home: Home, run_id: int) -> Lineage:
    """From the sources to the run's archive."""
    from lgd_models.pipelines.runs.stored_run import StoredRun

    with Installation(home) as site:
        run = StoredRun.get(site, run_id)
    rows = sum(extract.rows for extract in run.extracts.values())
    return Lineage(_sources(run), [DataSet(*_place(site.store.location(f"{run.folder}/feeds"), home), rows)])


def of_publication(home: Home, outcome: Outcome) -> Lineage:
    """From the sources to the tables that readers use."""
    from lgd_models.pipelines.runs.stored_run import StoredRun

    with Installation(home) as site:
        run, schema = StoredRun.get(site, outcome.run_id), site.warehouse.schema()
    namespace, database = _place(site.warehouse.url.render_as_string(), home)
    prefix = ".".join(filter(None, [database, schema]))
    rows = {
        "lgd_scores": run.row.exposures,
        "lgd_capital": run.row.exposures,
        "lgd_data_issues": sum(outcome.findings.values()),
        "lgd_runs": 1,
    }
    return Lineage(_sources(run), [DataSet(namespace, f"{prefix}.{name}", n) for name, n in rows.items()])


def _sources(run: "StoredRun") -> list[DataSet]:
    found = []
    for feed, extract in run.extracts.items():
        for source in extract.each_source():
            namespace, name = _place(source.source, run.site.home)
            if namespace.partition(":")[0] in _DATABASES:
                # A query has no name of its own.
                name = ".".join(filter(None, [name, feed, source.name]))
            found.append(DataSet(namespace, name, source.rows_read))
    return found


def _place(location: str, home: Home) -> tuple[str, str]:
    """The namespace and the name of a path or a URL."""
    if "://" not in location:
        return "file", str(home.folder / location)
    parts = urlsplit(location)
    scheme, host = parts.scheme.partition("+")[0], parts.netloc.rpartition("@")[2]
    scheme = _SCHEMES.get(scheme, scheme)
    if not host:
        return scheme, f"/{parts.path.lstrip('/')}"
    port = f":{_PORTS[scheme]}" if scheme in _PORTS and ":" not in host else ""
    return f"{scheme}://{host}{port}", parts.path.lstrip("/")
