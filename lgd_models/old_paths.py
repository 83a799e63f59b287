"""Keeps what a release had importable from where it was then."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from types import ModuleType

PACKAGE = "lgd_models."

MOVED = {
    "backtest.book": "backtest.shifts",
    "cli.commands.train:card": "cli.commands.train:write_card",
    "development.calibration:Choices": "development.choices:Choices",
    "development.calibration:Predicted": "development.predicted:Predicted",
    "development.comparison:Cases": "development.comparison:ComparedCases",
    "development.downturn:estimation_margin": "development.margins:estimation_margin",
    "development.selection": "estimators.auto",
    "development.selection:estimator_named": "estimators.catalogue:make_estimator",
    "feeds.archive:Column": "feeds.columns.cells:TypedColumn",
    "feeds.cells": "feeds.columns.cells",
    "feeds.cells:Column": "feeds.columns.cells:TypedColumn",
    "feeds.controls": "feeds.rows.controls",
    "feeds.database": "feeds.sources.database",
    "feeds.dates": "feeds.columns.dates",
    "feeds.decoding": "feeds.sources.decoding",
    "feeds.delimited": "feeds.sources.delimited",
    "feeds.delta": "feeds.rows.delta",
    "feeds.files": "feeds.sources.files",
    "feeds.formats": "feeds.sources.formats",
    "feeds.headers": "feeds.columns.headers",
    "feeds.limits": "feeds.sources.limits",
    "feeds.numbers": "feeds.columns.numbers",
    "feeds.parquet": "feeds.sources.parquet",
    "feeds.readings": "feeds.columns.readings",
    "feeds.records": "feeds.sources.records",
    "feeds.schema": "config.feed_schema",
    "feeds.schema:Kind": "config.feed_schema:ColumnType",
    "feeds.selection": "feeds.rows.selection",
    "feeds.source": "feeds.sources.table",
    "feeds.source:Table": "feeds.sources.table:SourceTable",
    "feeds.staging:Staged": "feeds.staging:StagedRows",
    "feeds.synonyms": "feeds.columns.synonyms",
    "feeds.totals": "feeds.rows.totals",
    "feeds.workbook": "feeds.sources.workbook",
    "feeds.writing": "feeds.archive_file",
    "orchestration.alerts:Kind": "orchestration.alerts:AlertKind",
    "pipelines.auditing": "pipelines.night.audit",
    "pipelines.backtest": "pipelines.backtesting.due_quarters",
    "pipelines.backtest_book": "pipelines.backtesting.stability",
    "pipelines.backtest_estimates": "pipelines.backtesting.estimates",
    "pipelines.backtest_files": "pipelines.backtesting.files",
    "pipelines.backtest_quarter": "pipelines.backtesting.quarter",
    "pipelines.calibrating": "pipelines.modelling.calibration",
    "pipelines.calibrating:policy_file": "reports.policy_file:policy_file",
    "pipelines.card": "pipelines.modelling.card",
    "pipelines.check": "pipelines.night.dry_run",
    "pipelines.comparing": "pipelines.modelling.comparison",
    "pipelines.comparing:Comparison": "pipelines.modelling.comparison:EstimatorComparison",
    "pipelines.comparing:DataSet": "pipelines.modelling.comparison:ComparedSet",
    "pipelines.comparing:Plan": "pipelines.modelling.comparison:ComparisonPlan",
    "pipelines.dated_feeds": "pipelines.defaults.dated_feeds",
    "pipelines.driver_columns": "pipelines.defaults.driver_columns",
    "pipelines.evidence": "pipelines.modelling.evidence",
    "pipelines.explaining": "pipelines.reporting.explanation",
    "pipelines.exporting": "pipelines.runs.export",
    "pipelines.impact": "pipelines.modelling.impact",
    "pipelines.intake": "pipelines.night.pull",
    "pipelines.intake:start": "pipelines.night.pull:pull",
    "pipelines.kept": "pipelines.reporting.page_cache",
    "pipelines.lifecycle": "pipelines.runs.lifecycle",
    "pipelines.models": "pipelines.modelling.registration",
    "pipelines.moving": "pipelines.reporting.movement",
    "pipelines.pages": "pipelines.reporting.pages",
    "pipelines.pages:overview": "pipelines.reporting.date_pages:overview",
    "pipelines.pages:report": "pipelines.reporting.pages:nightly_report",
    "pipelines.past_nights": "pipelines.defaults.past_nights",
    "pipelines.pruning": "pipelines.runs.retention",
    "pipelines.pruning:Plan": "pipelines.runs.retention:PruningPlan",
    "pipelines.publishing": "pipelines.night.publish",
    "pipelines.publishing:alerts": "pipelines.night.alert_on_movement:alert_on_movement",
    "pipelines.replaying": "pipelines.runs.replay",
    "pipelines.report": "pipelines.reporting.report",
    "pipelines.report:store_report": "pipelines.nightly:report",
    "pipelines.run_findings": "pipelines.reporting.run_findings",
    "pipelines.schedule": "pipelines.runs.schedule",
    "pipelines.shards": "pipelines.night.score",
    "pipelines.shards:load": "pipelines.night.load:load",
    "pipelines.shards:receipt": "pipelines.runs.stored_run:StoredRun.receipt",
    "pipelines.status": "pipelines.runs.status",
    "pipelines.stored_run": "pipelines.runs.stored_run",
    "pipelines.training": "pipelines.modelling.training",
    "pipelines.training_data": "pipelines.modelling.training_data",
    "pipelines.validating": "pipelines.night.validate",
    "pipelines.workout_cases": "pipelines.defaults.workout_cases",
    "pipelines.workouts": "pipelines.defaults.workouts",
    "quality.book": "quality.validation",
    "quality.collateral": "quality.checks.collateral",
    "quality.engine": "quality.gx.engine",
    "quality.exposures": "quality.checks.exposures",
    "quality.guarantees": "quality.checks.guarantees",
    "quality.overrides": "quality.checks.overrides",
    "quality.rates": "quality.checks.rates",
    "quality.rows": "quality.checks.rows",
    "quality.rules": "quality.gx.expectations",
    "quality.rules:Verdict": "quality.gx.expectations:RuleVerdict",
    "quality.scores": "quality.checks.scores",
    "quality.suites": "quality.gx.suites",
    "reports.blocks:Heading": "reports.blocks:Headline",
    "reports.blocks:Link": "reports.blocks:Hyperlink",
    "reports.blocks:Table": "reports.blocks:Grid",
    "reports.findings:Kind": "reports.findings:FindingKind",
    "reports.nightly:Feed": "reports.nightly:FeedSummary",
    "scoring.aggregates": "analysis.aggregates",
    "scoring.basel": "scoring.regulation.basel",
    "scoring.floors": "scoring.regulation.floors",
    "scoring.impact": "analysis.impact",
    "scoring.impact:Comparison": "analysis.impact:ScoreChanges",
    "scoring.interim": "analysis.interim",
    "scoring.movement": "analysis.movement",
    "scoring.movement:Part": "analysis.movement:MovementPart",
    "scoring.pairing": "analysis.pairing",
    "scoring.pairing:Pair": "analysis.pairing:BookPair",
    "scoring.policy:Lookup": "scoring.policy:DriverLookup",
    "scoring.risk_weights": "scoring.regulation.risk_weights",
    "scoring.summary": "analysis.summary",
    "scoring.summary:Step": "analysis.summary:WaterfallStep",
    "scoring.summary:Summary": "analysis.summary:ScoreSummary",
    "scoring.workings": "analysis.workings",
    "scoring.workings:Step": "analysis.workings:Working",
    "synthetic.book": "synthetic.one_night",
    "warehouse.realised:replace": "warehouse.realised:replace_workouts",
}
"""A module, or module:name, and where it is now."""

_OLD_MODULES = {PACKAGE + place.partition(":")[0] for place in MOVED}


class _OldPaths(MetaPathFinder, Loader):
    """An old path gives the very module of today, so that a setting made through either holds for both."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname not in _OLD_MODULES:
            return None
        if fullname.removeprefix(PACKAGE) in MOVED:
            return ModuleSpec(fullname, self)
        spec = PathFinder.find_spec(fullname, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _WithOldNames(fullname, spec.loader.path)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        today = import_module(PACKAGE + MOVED[module.__name__.removeprefix(PACKAGE)])
        _answer_to_old_names(today)
        sys.modules[module.__name__] = today


class _WithOldNames(SourceFileLoader):
    """For a module that stayed, while something in it moved or was renamed."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _answer_to_old_names(module)


def _answer_to_old_names(module: ModuleType) -> None:
    here = module.__name__.removeprefix(PACKAGE)
    paths = [here, *(old for old, new in MOVED.items() if new == here)]

    def find(name: str) -> object:
        for path in paths:
            if place := MOVED.get(f"{path}:{name}"):
                owner, _, new_name = place.partition(":")
                return attrgetter(new_name)(import_module(PACKAGE + owner))
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = find


def install() -> None:
    sys.meta_path.insert(0, _OldPaths())
