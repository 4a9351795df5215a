import tempfile

import pytest
import uvloop
from support.hosts import Parts


@pytest.fixture
def parts(tmp_path):
    """Starts a run's processes one by one, and ends any that the test leaves."""
    started = Parts(tmp_path)
    yield started
    started.end_all()


@pytest.fixture
def address():
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:  # pytest's own folders are too long for a socket
        yield f"ipc://{folder}/g"


def pytest_asyncio_loop_factories():
    return {"uvloop": uvloop.new_event_loop}
