"""Writes the .env that docker-compose.yml reads, with new secrets. Needs only Python."""

import argparse
import base64
import json
import os
import re
import secrets
from pathlib import Path

PASSWORDS = (
    "POSTGRES_PASSWORD",
    "AIRFLOW_DB_PASSWORD",
    "WAREHOUSE_PASSWORD",
    "CAPITAL_ENGINE_PASSWORD",
    "REDIS_PASSWORD",
)


def settings(home: Path, users: dict[str, str]) -> dict[str, str]:
    return {
        "LGD_HOME_FOLDER": str(home),
        "LGD_UID": str(home.stat().st_uid),
        "UI_PORT": "8080",
        "WAREHOUSE_PORT": "5432",
        "UI_USERS": ",".join(f"{user}:{role}" for user, role in users.items()),
        "UI_PASSWORDS": json.dumps({user: secrets.token_hex(12) for user in users}),
        **{name: secrets.token_hex(24) for name in PASSWORDS},
        "JWT_SECRET": secrets.token_hex(64),
        "API_SECRET": secrets.token_hex(64),
        "FERNET_KEY": base64.urlsafe_b64encode(os.urandom(32)).decode(),
        "LGD_WEBHOOK": "",
        "LGD_NOTIFY": "",
        "SMTP_CONNECTION": "",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("home", type=Path, help="the folder with lgd.toml")
    parser.add_argument("--user", action="append", metavar="NAME[:ROLE]", help="a login; repeat it for more")
    parser.add_argument("--output", type=Path, default=Path(__file__).resolve().parents[1] / ".env")
    given = parser.parse_args()
    home, logins = given.home.resolve(), (user.partition(":") for user in given.user or ["admin"])
    users = {name: role.lower() or "admin" for name, _, role in logins}
    if not (home / "lgd.toml").is_file():
        parser.error(f"{home} has no lgd.toml. Make a home with lgd init.")
    if "'" in str(home):
        parser.error(f"{home} has an apostrophe in its path, which .env cannot hold. Move it.")
    if not all(re.fullmatch(r"[\w.@-]+", user) for user in users):
        parser.error("A login has letters, digits and . @ - _ only.")
    if not set(users.values()) <= {"viewer", "user", "op", "admin"}:
        parser.error("A role is viewer, user, op or admin.")
    try:
        given.output.touch(mode=0o600, exist_ok=False)
    except FileExistsError:
        parser.error(f"{given.output} exists, and the databases may have its passwords. Edit it instead.")
    given.output.write_text("".join(f"{name}='{value}'\n" for name, value in settings(home, users).items()))
    print(
        f"Wrote {given.output}. The logins are under UI_PASSWORDS, which you can empty after the first start."
    )


if __name__ == "__main__":
    main()
