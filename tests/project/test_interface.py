"""What has been released keeps its name."""

import pytest
from support import interface

pytestmark = pytest.mark.xdist_group("interface")


@pytest.fixture(scope="module")
def names():
    return interface.current()


def test_nothing_that_was_released_is_gone(names):
    assert sorted(interface.recorded() - names) == []


def test_every_new_name_is_recorded(names):
    assert sorted(names - interface.recorded()) == [], interface.__doc__
