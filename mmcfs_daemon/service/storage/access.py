"""The keys that reach a daemon or its devices, found even if the config has since been broken."""

import json
import logging
import re
from contextlib import suppress
from pathlib import Path

from mmcfs_daemon.config.keys import Keys, read_source, typed_keys
from mmcfs_daemon.config.sections import ConfigFile
from mmcfs_daemon.config.source import ConfigSource, Faults
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.text.files import read_text, write_text
from mmcfs_daemon.formats.text.yaml_text import Document

logger = logging.getLogger(__name__)

ACCESS_FORMAT = 1
_FILE = "access.json"
_NEEDED = ("listen", "token_file", "state_dir", "driver", "switching", "tls", "standby")
_STATE_DIR = re.compile(r"""^[^#\n]*?\bstate_dir["']?\s*:\s*["']?([^"'#,}\n]+)""", re.MULTILINE)


def remember_access(config: Keys) -> None:
    content = config.source.document.content
    keys = {key: content[key] for key in _NEEDED if key in content}
    document = {"format": ACCESS_FORMAT, "config": str(config.source.path.absolute()), "keys": keys}
    with suppress(InputError, OSError):
        # For the owner alone, since another project's driver may have a secret among its keys.
        (config.state_dir / _FILE).touch(0o600)
        write_text(config.state_dir / _FILE, json.dumps(document) + "\n")


def load_access(path: Path) -> list[Keys]:
    """The config as it is and as the last daemon had it, where they load. ``path`` may be its state."""
    if path.is_dir():
        if not (remembered := remembered_access(path)):
            raise InputError("no daemon has kept its state in this folder", path)
        return remembered
    try:
        current = keys_of_access(path)
    except InputError as error:
        if not (remembered := remembered_access(_state_dir_in_text(path))):
            raise
        logger.warning("using the config as the last daemon had it, since %s", error)
        return remembered
    return [current, *remembered_access(current.state_dir)]


def keys_of_access(path: Path) -> Keys:
    return _typed(read_source(path))


def _typed(source: ConfigSource) -> Keys:
    keys = typed_keys(source, faults := Faults(), only=_NEEDED)
    faults.raise_any()
    return keys


def remembered_access(state_dir: Path) -> list[Keys]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads((state_dir / _FILE).read_bytes())
        if stored["format"] == ACCESS_FORMAT:
            keys = stored["keys"] | {"state_dir": str(state_dir.absolute())}
            return [_typed(ConfigSource(Path(stored["config"]), Document(keys, {(): 1}, [])))]
    return []


def _state_dir_in_text(path: Path) -> Path:
    """Without parsing, since the file may not be YAML any more."""
    named = None
    with suppress(InputError):
        named = _STATE_DIR.search(read_text(path))
    return path.parent / (named[1].strip() if named else ConfigFile.model_fields["state_dir"].default)
