import pytest


@pytest.fixture
def cli(cli, monkeypatch):
    """The command line without its figure, which takes longer than a small plan."""
    monkeypatch.setattr("steinersim.cli.rebalance._figure", lambda *_: b"")
    return cli
