"""The Airflow plugin."""

from airflow.plugins_manager import AirflowPlugin


class LgdPlugin(AirflowPlugin):
    name = "lgd_models"
