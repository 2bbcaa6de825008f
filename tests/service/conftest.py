"""A ring with one link that can sleep, and the real daemon on it."""

import pytest
from support.daemons import ALL_DAY, running, wait_until_stored_asleep


@pytest.fixture
def config(ring, write, monkeypatch):
    monkeypatch.delenv("MMCFS_TOKEN", raising=False)
    return write("c.yaml", ALL_DAY)


@pytest.fixture
def daemon(config):
    with running(config) as started:
        yield started.wait_until_ready()


@pytest.fixture
def left_asleep(config):
    """The config of a daemon that was killed while a link slept."""
    with running(config):
        wait_until_stored_asleep()
    return config
