"""What the envelope page's drawings share: their style, their key, and the shades of a share."""

from collections.abc import Iterable
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from optimization.arrays import Ints

WIDTH = 920
FULL = 0.9995
# Evenly lighter from nothing to all, so that they need no colour vision.
SHADES = {
    "under 1%": "#1a1a1a",
    "1-25%": "#46327e",
    "25-50%": "#2e6e8e",
    "50-75%": "#22a884",
    "over 75%": "#8ed645",
    "all": "#fdee6b",
}
_STYLE = (
    "<style>"
    ".drawn{display:block;width:100%;height:auto;font-size:13px}"
    ".drawn text{fill:#333;stroke:#fff;stroke-width:3px;paint-order:stroke;stroke-linejoin:round}"
    ".key{display:flex;flex-wrap:wrap;gap:.1rem .9rem;font-size:.85em;margin:.3rem 0}"
    ".key svg{vertical-align:-3px;margin-right:.25rem}"
    ".limit path{fill:none;stroke:#d55e00}"
    ".limit .ties{opacity:var(--ties);pointer-events:none}"
    ".limit .hidden{opacity:0}"
    ".limit:hover .ties{opacity:1;stroke-width:1.6}"
    ".limit text{fill:#a84300;font-weight:700}"
    "@media screen and (max-width:36rem){.drawn{font-size:24px}}"
    + "".join(f".s{number}{{fill:{colour}}}" for number, colour in enumerate(SHADES.values()))
    + "</style>"
)


def shade(qualified_mw: ArrayLike, offered_mw: ArrayLike) -> Ints:
    """The place in `SHADES` of each qualified share of an offer, or -1 where there is no offer."""
    offered = np.asarray(offered_mw, dtype=float)
    share = np.asarray(qualified_mw, dtype=float) / np.where(offered > 0, offered, 1)
    return np.where(offered > 0, np.digitize(share, [0.01, 0.25, 0.5, 0.75, FULL]), -1)


def shade_key() -> list[tuple[str, str]]:
    """The entries of a key for the shades."""
    return [
        (f'<circle r="6" class="s{number}" stroke="#333" stroke-width=".6"/>', label)
        for number, label in enumerate(SHADES)
    ]


def hover(lines: Iterable[str]) -> str:
    """An SVG title of these lines, escaped."""
    return "<title>" + escape("\n".join(lines), quote=False) + "</title>"


def drawing(parts: Iterable[str], height: float, label: str, key: list[tuple[str, str]]) -> str:
    """A page-wide SVG under its key, each entry of which is a mark about (0, 0) and its meaning."""
    entries = "".join(
        f'<span><svg width="16" height="16" viewBox="-8 -8 16 16">{mark}</svg>{escape(text)}</span>'
        for mark, text in key
    )
    return (
        f'{_STYLE}<div class="key">{entries}</div><svg class="drawn" role="img" '
        f'aria-label="{escape(label)}" viewBox="0 0 {WIDTH} {height:.0f}">{"".join(parts)}</svg>'
    )


def megawatts(value: float) -> str:
    """MW to the kW, and more finely where that would show too little."""
    return f"{value:z,.3f}" if abs(value) >= 0.01 or abs(value) < 5e-6 else f"{value:z.5f}"
