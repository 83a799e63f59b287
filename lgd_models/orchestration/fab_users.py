"""Makes the logins of docker-compose.yml in Airflow's FAB auth manager, which stores only their hashes.

UI_USERS is NAME:ROLE,... and UI_PASSWORDS is JSON. A login that exists keeps its password and its role.
"""

import json
import os
import subprocess

from lgd_models.orchestration.server import AIRFLOW


def main() -> None:
    passwords = json.loads(os.environ.get("UI_PASSWORDS") or "{}")
    for name, _, role in (user.partition(":") for user in os.environ["UI_USERS"].split(",")):
        if name in passwords:
            person = ["--username", name, "--firstname", name, "--lastname", "-", "--role", role.title()]
            # With no terminal it reads the password from its input, where no other process can see it.
            subprocess.run(
                [*AIRFLOW, "users", "create", *person, "--email", name if "@" in name else f"{name}@invalid"],
                input=f"{passwords[name]}\n" * 2,
                text=True,
                start_new_session=True,
                check=True,
            )
    # The menu shows a plugin's entry only to those who may read the list of plugins.
    right = ["--action", "can_read", "--resource", "Plugins"]
    subprocess.run([*AIRFLOW, "roles", "add-perms", "Viewer", "User", *right], check=True)


if __name__ == "__main__":
    main()
