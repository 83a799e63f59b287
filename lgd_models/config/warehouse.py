"""[warehouse] and [staging]: where scores are published, and where runs keep their files."""

from pydantic import Field

from lgd_models.config.documents import Section


class WarehouseSettings(Section):
    url: str = "sqlite:///warehouse.db"
    """The SQLite or PostgreSQL database, as a SQLAlchemy URL. `${VARIABLE}` is read from the environment."""
    keep: list[str] = []
    """Columns of the exposures feed that lgd_capital hands on, as JSON in its `attributes`."""
    protection: bool = False
    """Whether lgd_protection gets a row for each link to an item of collateral, and for each guarantee."""


class StagingSettings(Section):
    url: str = "."
    """Where runs exchange and keep their files: a folder or an fsspec URL that every machine reaches."""
    shard_rows: int = Field(default=250_000, ge=1)
    """The most exposures that one task scores or loads."""
