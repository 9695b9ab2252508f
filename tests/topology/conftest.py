"""This module has the fixture that the tests of YAML topologies share."""

import pytest

from lab.topology import sources


@pytest.fixture
def load(tmp_path):
    """Return a function that loads a topology from the text, or the bytes, of a YAML file."""

    def read(content):
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "net.yaml").write_bytes(data)
        return sources.load(tmp_path / "net.yaml")

    return read
