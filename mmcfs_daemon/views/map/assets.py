"""The map's markup, style and script, which a page takes in whole so that it fetches nothing."""

import base64
import hashlib
from importlib.resources import files


def text_of(package: str, *names: str) -> str:
    return "\n".join(files(package).joinpath(name).read_text("utf-8") for name in names)


MAP_HTML = text_of(__package__, "map.html")
MAP_CSS = text_of(__package__, "map.css")
MAP_JS = '"use strict";\n' + text_of(__package__, "elements.js", "viewport.js", "drawing.js", "map.js")


def policy(script: str, *more: str) -> str:
    """A content security policy that runs this script alone, and lets it make no markup from text."""
    fixed = ("default-src 'none'", "img-src data:", "base-uri 'none'", "form-action 'none'")
    return "; ".join((*fixed, f"script-src {allowing(script)}", "require-trusted-types-for 'script'", *more))


def allowing(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
