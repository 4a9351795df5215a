import pytest

from orbitswarm.launch.scenario.ephemeris.epoch_starts import starts_from


@pytest.fixture
def start(tmp_path):
    """The starts from a file's content: of one craft, or of one for each object named."""

    def from_content(content, epoch, *objects):
        path = tmp_path / "orbit.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return starts_from({craft: (path, name) for craft, name in enumerate(objects or [None])}, epoch)

    return from_content
