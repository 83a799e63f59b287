"""Everything that knows Airflow, apart from the DAG files."""
