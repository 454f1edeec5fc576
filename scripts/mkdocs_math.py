"""A hook for MkDocs that turns formulas into MathML, which browsers draw with no script and no network.

The pages use the two forms that GitHub leaves intact: a fenced block of the language `math`, and $`…`$ within a line.
"""

import html
import logging
import re
from typing import Any

from latex2mathml.converter import convert

log = logging.getLogger("mkdocs.hooks.math")

_INLINE = re.compile(r"\$<code>(.*?)</code>\$", re.DOTALL)


def on_config(config: Any) -> None:
    """Have fenced `math` blocks converted."""
    fences = config.mdx_configs.setdefault("pymdownx.superfences", {}).setdefault("custom_fences", [])
    fences.append({"name": "math", "class": "formula", "format": _block})


def on_page_content(content: str, **_: Any) -> str:
    """Convert the formulas within lines."""
    return _INLINE.sub(lambda match: _mathml(html.unescape(match[1]), "inline"), content)


def _block(source: str, *_: Any, **__: Any) -> str:
    return f'<div class="formula">{_mathml(source, "block")}</div>'


def _mathml(latex: str, display: str) -> str:
    """An unknown command would be printed as it stands, so it is a warning, which fails a strict build."""
    markup = convert(latex, display=display)
    if "\\" in markup:
        log.warning("A command in this formula is not understood: %s", latex)
    return markup
