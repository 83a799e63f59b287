"""[warehouse] and [staging]: where scores are published, and where runs keep their files."""

from typing import Self

from pydantic import Field, model_validator

from lgd_models.config.documents import Section


class WarehouseSettings(Section):
    url: str = "sqlite:///warehouse.db"
    """The SQLite or PostgreSQL database, as a SQLAlchemy URL. `${VARIABLE}` is read from the environment."""
    conn_id: str | None = None
    """An Airflow Connection to the database, in place of `url`."""
    keep: list[str] = []
    """Columns of the exposures feed that lgd_capital hands on, as JSON in its `attributes`."""
    protection: bool = False
    """Whether lgd_protection gets a row for each link to an item of collateral, and for each guarantee."""

    @model_validator(mode="after")
    def _one_database(self) -> Self:
        if self.conn_id and "url" in self.model_fields_set:
            raise ValueError("url and conn_id both name the database. Keep one.")
        return self


class StagingSettings(Section):
    url: str = "."
    """Where runs exchange and keep their files: a folder or an fsspec URL that every machine reaches."""
    shard_rows: int = Field(default=250_000, ge=1)
    """The most exposures that one task scores or loads. The memory of a night grows with it."""
