import logging
from contextlib import ExitStack

import pytest
from support.bench import NIGHT, Bench


@pytest.fixture
def bench(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    with ExitStack() as stack:
        yield lambda config=NIGHT, **more: stack.enter_context(Bench(tmp_path, config, **more)).start()
