import pytest

from workloads import read_trace


@pytest.fixture
def read(tmp_path):
    """Read text or bytes from a file whose name gives no hint of its format."""

    def read(content, **options):
        path = tmp_path / "trace"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(path, **options)

    return read


@pytest.fixture(scope="session")
def counts():
    def counts(trace):
        totals = trace.traffic.reads + trace.traffic.writes
        return dict(zip(trace.keys, totals.tolist(), strict=True))

    return counts


@pytest.fixture
def small_blocks(monkeypatch):
    """Put a block boundary every few lines."""
    monkeypatch.setattr("workloads.fileio.source.BLOCK_BYTES", 61)
