"""The folder that a suggestion's envelopes go into."""

import os
from pathlib import Path

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.errors import InputError, reason_of
from mmcfs_daemon.formats.envelopes import write_envelope
from simulation.study.learned_windows import Comparison


def prepare_folder(folder: Path, config: Config) -> None:
    """Before the work. A running daemon would take up a rewritten envelope, with its old hours."""
    if used := next((file for file in config.data_files if file.resolve().parent == folder.resolve()), None):
        raise InputError(f"the config uses {used.name} in this folder; give the envelopes a new one", folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use this folder: {reason_of(error)}", folder) from None


def write_envelopes(folder: Path, found: Comparison) -> dict[str, str]:
    """A file for each window. Returns their paths by its name, as the config must give them."""
    paths, config = {}, found.proposed.config
    for window in config.schedule.windows:
        file = folder / f"{window.name}.csv"
        write_envelope(file, window.envelope, found.fits[window.envelope].until)
        paths[window.name] = Path(
            os.path.relpath(file.resolve(), config.source.path.parent.resolve())
        ).as_posix()
    return paths
