"""What a capital engine needs beside the LGD: lgd_capital and lgd_protection. Earlier runs have NULL."""

import sqlalchemy as sa
from alembic import op

from lgd_models.warehouse.migrations.guards import refuse

revision = "0006"
down_revision = "0005"

SCORES = {
    "as_of_date": "The date that the scores are for.",
    "run_id": "The run that published the row. See lgd_runs.",
    "exposure_id": "The exposure, as its feed names it.",
    "obligor_id": "The borrower, where the feed gives one.",
    "exposure_class": "The regulatory class, as the feed gives it.",
    "method": "Where the LGD came from: model, override, foundation or fallback.",
    "model_version": "The model version that covers the exposure. NULL where none does.",
    "defaulted": "Whether it is in default on the as-of date.",
    "ead": "Exposure at default, in the reporting currency. NULL where it is unusable.",
    "guaranteed": "The guarantees that count, at most the EAD.",
    "net_collateral": "Collateral at the recovery rates of the model. It can exceed the exposure.",
    "coverage_ratio": "Net collateral for each unit of unguaranteed EAD.",
    "collateral_type": "The type of collateral with the most net value, or none.",
    "legal_risk_score": "How hard the claim is to enforce, by the policy.",
    "lgd_model": "The raw prediction. NULL for foundation and fallback rows.",
    "lgd_bucketed": "The value of the bucket that the prediction is in.",
    "addon_legal_risk": "The add-on for legal risk.",
    "lgd_best_estimate": "The LGD before downturn, margin and floor.",
    "addon_downturn": "The add-on for a downturn.",
    "addon_moc": "The margin of conservatism.",
    "lgd_floor": "The regulatory floor of an own estimate.",
    "lgd_final": "The LGD, as a fraction. Never NULL.",
    "elbe": "The best estimate of expected loss, as a fraction. NULL unless defaulted.",
    "expected_loss": "Indicative, as an amount. NULL where the feed has no PD.",
    "risk_weight": "Indicative, with 1 for 100 per cent. NULL where the feed has no PD.",
}
CAPITAL = {
    "source": "The name of the source that gave the exposure. NULL where it has none.",
    "reporting_currency": "The currency of every amount.",
    "regime": "The regime of the policy. NULL where it has none.",
    "seniority": "senior, subordinated_structural or subordinated_contractual.",
    "exposure_value": "What protection is set against: the sum of the four secured parts and unsecured.",
    "secured_financial": "The part of exposure_value that financial collateral covers.",
    "secured_receivables": "The part of exposure_value that receivables cover.",
    "secured_real_estate": "The part of exposure_value that real estate covers.",
    "secured_other_physical": "The part of exposure_value that other physical collateral covers.",
    "unsecured": "The rest of exposure_value, whatever is guaranteed. All of it for a fallback row.",
    "guaranteed_share": "The share of exposure_value that guarantees cover, from 0 to 1.",
    "attributes": "JSON text with the feed columns that keep lists, under [warehouse] in lgd.toml.",
}
PROTECTION = {
    **{name: SCORES[name] for name in ("as_of_date", "run_id", "exposure_id")},
    "kind": "collateral or guarantee.",
    "protection_id": "The collateral_id or guarantee_id.",
    "type": "The collateral_type or guarantor_class.",
    "value": "The share of the market value that falls to this exposure, or the amount guaranteed.",
    "haircut": "As a fraction, including that for another currency.",
    "maturity_factor": "Under 1 where the protection ends before its exposure.",
    "covered": "What it covers of the exposure value, after haircut, prior liens and maturity factor.",
    "reason": "Why it covers nothing. NULL where it covers something.",
    "used": "The part of covered that the exposure needs. For collateral it adds up to the secured parts.",
}
VIEWS = {
    "lgd_scores": ("For each published date, a row for each exposure.", SCORES),
    "lgd_scores_latest": ("lgd_scores, for the newest published date.", SCORES),
    "lgd_scores_history": ("The scores of every published run, restated and withdrawn ones too.", SCORES),
    "lgd_capital": ("lgd_scores, with what a capital return needs besides.", SCORES | CAPITAL),
    "lgd_protection": (
        "For each published date, a row for each link to collateral or guarantee.",
        PROTECTION,
    ),
}
OF_PROFILE = (
    *("exposure_class", "method", "model_version", "defaulted", "collateral_type", "legal_risk_score"),
    *("addon_legal_risk", "addon_downturn", "addon_moc", "source", "regime", "seniority"),
)


def upgrade() -> None:
    sqlite = op.get_bind().dialect.name == "sqlite"
    for name in (name for name in CAPITAL if name != "reporting_currency"):
        kind = sa.Text() if name in (*OF_PROFILE, "attributes") else sa.Double()
        op.add_column("lgd_score_profiles" if name in OF_PROFILE else "lgd_score_rows", sa.Column(name, kind))
    create_protection_rows(sqlite)
    create_views(sqlite)
    for view, (purpose, columns) in {} if sqlite else VIEWS.items():
        op.execute(f"COMMENT ON VIEW {view} IS '{purpose}'")
        for name, meaning in columns.items():
            op.execute(f"COMMENT ON COLUMN {view}.{name} IS '{meaning}'")


def create_protection_rows(sqlite: bool) -> None:
    key = ["run_id", "exposure_id", "number"]
    op.create_table(
        "lgd_protection_rows",
        *([] if sqlite else [sa.Column("as_of_date", sa.Date, nullable=False)]),
        sa.Column("run_id", sa.Integer, nullable=False),
        sa.Column(
            "exposure_id", sa.Text().with_variant(sa.Text(collation="C"), "postgresql"), nullable=False
        ),
        # Rows that are not recognised may have no identifier, or the same one.
        sa.Column("number", sa.Integer, nullable=False),
        *(sa.Column(name, sa.Text) for name in ("kind", "protection_id", "type", "reason")),
        *(sa.Column(name, sa.Double) for name in ("value", "haircut", "maturity_factor", "covered", "used")),
        sa.PrimaryKeyConstraint(*(key if sqlite else [*key, "as_of_date"])),
        sqlite_with_rowid=False,
        postgresql_partition_by="LIST (as_of_date)",
    )
    refuse("lgd_protection_rows", "UPDATE")
    status = "(SELECT status FROM lgd_runs WHERE run_id = OLD.run_id)"
    refuse("lgd_protection_rows", "DELETE", f"{status} IN ('published', 'restated', 'withdrawn')")


def create_views(sqlite: bool) -> None:
    of_run = ("run_id", "reporting_currency", *(["as_of_date"] if sqlite else []))

    def select(columns: dict[str, str], table: str) -> str:
        owners = {name: "r" if name in of_run else "p" if name in OF_PROFILE else "s" for name in columns}
        # CROSS JOIN is how SQLite is told the order of a join: runs first, then their rows by key.
        rows = (
            f"CROSS JOIN {table} s ON s.run_id = r.run_id"
            if sqlite
            else f"JOIN {table} s ON s.run_id = r.run_id AND s.as_of_date = r.as_of_date"
        )
        return (
            f"SELECT {', '.join(f'{owner}.{name}' for name, owner in owners.items())} FROM lgd_runs r {rows}"
        )

    profiles = "LEFT JOIN lgd_score_profiles p ON p.run_id = r.run_id AND p.profile = s.profile"
    current = "WHERE r.status = 'published'"
    op.execute(
        f"CREATE VIEW lgd_capital AS {select(SCORES | CAPITAL, 'lgd_score_rows')} {profiles} {current}"
    )
    op.execute(f"CREATE VIEW lgd_protection AS {select(PROTECTION, 'lgd_protection_rows')} {current}")
