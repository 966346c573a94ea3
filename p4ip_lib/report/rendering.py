"""Fill the templates. Everything is escaped, and a page may load nothing but its own pictures."""

import base64
import hashlib
import math
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from p4ip_lib import __version__

_TEMPLATES = Path(__file__).parent / "templates"


def render(page: str, **values: Any) -> str:
    """Return `<page>.html`, with the common style and every `<page>*.css` and `.js` inside it."""
    script = _text(f"{page}*.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    text = (
        _environment()
        .get_template(f"{page}.html")
        .render(
            style=_text("base.css") + _text(f"{page}*.css"),
            script=script,
            script_digest=digest,
            version=__version__,
            **values,
        )
    )
    # A file's name need not be valid Unicode.
    return text.encode(errors="backslashreplace").decode()


def compile_templates() -> None:
    """Do now what the first `render` would, so that processes forked later need not."""
    for name in _environment().list_templates(["html"]):
        _environment().get_template(name)


def number(value: float | None, digits: int = 3) -> str:
    """Write a figure for people: a few digits, thousands apart, and an exponent only if tiny."""
    if value is None or not math.isfinite(value):
        return "–"
    text = f"{value:,.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:.{digits}g}"
    return text.replace("-", "−")


def signed(value: float) -> str:
    return f"{round(value, 1) + 0.0:+.1f}".replace("-", "−")


def _text(pattern: str) -> str:
    paths = sorted(_TEMPLATES.glob(pattern), key=lambda path: path.stem)
    return "".join(path.read_text(encoding="utf-8") for path in paths)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, signed=signed)
    return environment
