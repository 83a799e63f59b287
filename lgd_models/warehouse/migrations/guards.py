"""Triggers that refuse changes to what is on record. Released migrations call this, so it only grows."""

from alembic import op


def refuse(table: str, action: str, when: str = "TRUE") -> None:
    """Refuses `action`, UPDATE or DELETE, on the rows for which `when` holds."""
    name, message = f"{table}_no_{action.lower()}", f"{table}: this row is on record and cannot be changed"
    if op.get_bind().dialect.name == "sqlite":
        op.execute(
            f"CREATE TRIGGER {name} BEFORE {action} ON {table} WHEN {when} "
            f"BEGIN SELECT RAISE(ABORT, '{message}'); END"
        )
        return
    op.execute(
        f"CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN "
        f"IF {when} THEN RAISE EXCEPTION '{message}'; END IF; "
        f"RETURN {'NEW' if action == 'UPDATE' else 'OLD'}; END $$"
    )
    op.execute(f"CREATE TRIGGER {name} BEFORE {action} ON {table} FOR EACH ROW EXECUTE FUNCTION {name}()")
