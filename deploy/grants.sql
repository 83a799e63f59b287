-- What the capital engine may read. Run in the warehouse, as its owner, after every migration.
-- Not the tables under the views: those also hold rows that are loaded but not yet published.
\set ON_ERROR_STOP on
\if :{?prefix}
\else
  \set prefix ''
\endif
\set reader :prefix capital_engine

DO $$ BEGIN
    IF to_regclass('lgd_scores') IS NULL THEN
        RAISE 'This database has no warehouse. Set url = "${LGD_WAREHOUSE_URL}" under [warehouse] in lgd.toml.';
    END IF;
END $$;

GRANT SELECT ON lgd_scores, lgd_scores_latest, lgd_scores_history, lgd_capital, lgd_protection TO :"reader";
-- The state of each date, and the findings that say why a row fell back.
GRANT SELECT ON lgd_runs, lgd_dates, lgd_date_events, lgd_data_issues TO :"reader";
