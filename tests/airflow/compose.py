"""docker-compose.yml and deploy/, as far as they can be run with no container engine."""

import os
import re
import subprocess
import sys
import uuid
from contextlib import contextmanager

import sqlalchemy as sa
import yaml

from tests.airflow.rig import ROOT

ROLES = {
    "airflow": "AIRFLOW_DB_PASSWORD",
    "lgd": "WAREHOUSE_PASSWORD",
    "capital_engine": "CAPITAL_ENGINE_PASSWORD",
}


def make_env(home, file, *users):
    command = [sys.executable, ROOT / "deploy" / "make_env.py", home, "--output", file]
    command += [part for user in users for part in ("--user", user)]
    return subprocess.run(command, capture_output=True, text=True)


def read_env(file):
    return dict(re.findall(r"^(\w+)='(.*)'$", file.read_text(), re.MULTILINE))


def services(variables):
    """With variables filled in as Compose does. One that .env lacks is a KeyError."""

    def fill(value):
        if isinstance(value, dict):
            return {key: fill(item) for key, item in value.items()}
        if isinstance(value, list):
            return [fill(item) for item in value]
        if not isinstance(value, str):
            return value
        return re.sub(r"\$\$|\$\{(\w+)[^}]*\}", lambda found: variables[found[1]] if found[1] else "$", value)

    return fill(yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"])


class Databases:
    def __init__(self, server, variables):
        self.server, self.variables = sa.make_url(server), variables
        self.prefix = f"lgd_test_{uuid.uuid4().hex[:8]}_"

    def url(self, role, database):
        names = {"username": self.prefix + role, "database": self.prefix + database}
        return self.server.set(**names, password=self.variables[ROLES[role]])

    def run(self, script, url):
        address = url.set(drivername="postgresql").render_as_string(hide_password=False)
        command = [
            "psql",
            "-X",
            address,
            "--set",
            f"prefix={self.prefix}",
            "--file",
            ROOT / "deploy" / script,
        ]
        return subprocess.run(command, env=os.environ | self.variables, capture_output=True, text=True)


@contextmanager
def databases(server, variables):
    """What deploy/databases.sql makes, under names of their own."""
    made = Databases(server, variables)
    try:
        done = made.run("databases.sql", made.server)
        assert done.returncode == 0, done.stderr
        yield made
    finally:
        with sa.create_engine(server, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool).connect() as admin:
            for name in ("airflow", "lgd"):
                admin.exec_driver_sql(f"DROP DATABASE IF EXISTS {made.prefix}{name} WITH (FORCE)")
            for name in ROLES:
                admin.exec_driver_sql(f"DROP ROLE IF EXISTS {made.prefix}{name}")
