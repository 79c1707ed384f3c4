import pytest

import pyomo_auction as pa


@pytest.fixture
def read(tmp_path):
    """Read text or bytes from a file whose name tells nothing."""

    def read_content(content, **keywords):
        path = tmp_path / "input"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return pa.read(path, **keywords)

    return read_content
