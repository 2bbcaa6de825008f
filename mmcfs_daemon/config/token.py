"""The bearer token for routes that change something."""

import os

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.formats.files import read_text

TOKEN_VARIABLE = "MMCFS_TOKEN"


def read_token(config: Config) -> str | None:
    """Kept out of ``Config``, so that simulating needs no secret and printing a config shows none."""
    if config.keys.token_file:
        return read_text(config.source.existing(config.keys.token_file, "token_file")).strip()
    return os.environ.get(TOKEN_VARIABLE, "").strip() or None
