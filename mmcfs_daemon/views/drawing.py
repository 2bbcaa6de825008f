"""Figures as files, or as SVG inside a page. Their text stays text."""

import io
import warnings
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from mmcfs_daemon.errors import FilePath, InputError
from mmcfs_daemon.formats.text.files import write_bytes

# Okabe and Ito's palette, which colour-blind readers can tell apart, with a darker red.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0072b2", "#e69f00", "#009e73", "#b00020", "#cc79a7", "#999999"

# No date, so that the same figure gives the same bytes.
_METADATA = {
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
    "png": {},
    "pdf": {"CreationDate": None},
}


def picture_format(path: FilePath) -> str:
    if (kind := Path(path).suffix.lower().lstrip(".")) not in _METADATA:
        raise InputError("name a picture .svg, .png or .pdf", path)
    return kind


def save(figure: Figure, path: FilePath) -> None:
    write_bytes(path, _rendered(figure, picture_format(path), "mmcfs"))


def inline_svg(figure: Figure, name: str) -> str:
    """``name`` keeps the ids of one page's figures apart."""
    drawing = _rendered(figure, "svg", name).decode()
    return drawing[drawing.index("<svg") :]


def _rendered(figure: Figure, kind: str, salt: str) -> bytes:
    output = io.BytesIO()
    with rc_context({"svg.hashsalt": salt, "svg.fonttype": "none"}), warnings.catch_warnings():
        # A name in another script is drawn by the viewer's fonts in SVG, and as boxes otherwise.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(output, format=kind, dpi=130, metadata=_METADATA[kind])
    return output.getvalue()
