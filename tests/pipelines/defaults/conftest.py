import pytest

from tests.modellers_home import ModellersHome


@pytest.fixture
def bank(tmp_path):
    return ModellersHome(tmp_path)
