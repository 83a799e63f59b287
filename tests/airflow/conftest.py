import pytest

from tests.airflow.rig import Receiver


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver
