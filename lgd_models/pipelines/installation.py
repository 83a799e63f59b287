"""A home with its warehouse, its stored files and its registry, opened together."""

from functools import cached_property
from typing import TYPE_CHECKING, Self

from lgd_models.config.connections import connection_url
from lgd_models.config.home import Home
from lgd_models.config.urls import database_url
from lgd_models.warehouse.connection import Warehouse
from lgd_models.warehouse.store import Store

if TYPE_CHECKING:
    from lgd_models.registry.registry import Registry


class Installation:
    """Creates or migrates the warehouse. Use it in a `with` block, which closes the connections."""

    def __init__(self, home: Home) -> None:
        self.home = home
        self.store = Store(home.settings.staging.url, home.folder)
        settings = home.settings.warehouse
        self.warehouse = Warehouse.open(
            connection_url(settings.conn_id, "warehouse.conn_id", home.folder)
            if settings.conn_id
            else database_url(settings.url, "warehouse.url", home.folder)
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.warehouse.close()

    @cached_property
    def registry(self) -> "Registry":
        from lgd_models.registry.registry import Registry

        return Registry(self.warehouse, self.store, self.home.settings.governance)
