"""The bearer token for routes that change something."""

import os

from mmcfs_daemon.config.keys import Keys

TOKEN_VARIABLE = "MMCFS_TOKEN"


def read_token(config: Keys) -> str | None:
    """Kept out of ``Config``, so that simulating needs no secret and printing a config shows none."""
    if config.keys.token_file:
        return config.source.secret(config.keys.token_file, "token_file")
    return os.environ.get(TOKEN_VARIABLE, "").strip() or None
