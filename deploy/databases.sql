-- Two databases and three roles. Run once, with psql 15 or later, as a superuser.
-- The passwords come from the environment. `--set prefix=uat_` puts a prefix on every name.
\set ON_ERROR_STOP on
\if :{?prefix}
\else
  \set prefix ''
\endif
\set airflow :prefix airflow
\set warehouse :prefix lgd
\set reader :prefix capital_engine
\getenv airflow_password AIRFLOW_DB_PASSWORD
\getenv warehouse_password WAREHOUSE_PASSWORD
\getenv reader_password CAPITAL_ENGINE_PASSWORD

CREATE ROLE :"airflow" LOGIN PASSWORD :'airflow_password';
CREATE ROLE :"warehouse" LOGIN PASSWORD :'warehouse_password';
CREATE ROLE :"reader" LOGIN PASSWORD :'reader_password';

CREATE DATABASE :"airflow" OWNER :"airflow";
CREATE DATABASE :"warehouse" OWNER :"warehouse";
REVOKE ALL ON DATABASE :"airflow", :"warehouse" FROM PUBLIC;
GRANT CONNECT ON DATABASE :"warehouse" TO :"reader";
