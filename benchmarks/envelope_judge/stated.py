"""Which ratings a feeder's files state. OpenDSS itself cannot tell them from its defaults."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

_PROPERTY = re.compile(r"""([\w%]+)\s*=\s*("[^"]*"|'[^']*'|\[[^]]*]|\([^)]*\)|[^\s,]+)""")
_OBJECT = re.compile(r"""(new|edit|batchedit)\s+(?:object\s*=\s*)?["']?([^\s"',]+)""")
_ASSIGNMENT = re.compile(r"(\w+\.\S+)\.(\w+\s*=.*)")
_RATINGS = {"norma": "normamps", "normh": "normhkva", "ratin": "ratings"}
_CODES = ("linecode", "xfmrcode", "geometry")


def stated_ratings(master: Path) -> dict[str, dict[str, str]]:
    """By `class.name`, the text of each `normamps`, `normhkva` and `ratings` that applies to it.

    An element takes over those of its code, or of the element that it is like.
    """
    stated: dict[str, dict[str, str]] = defaultdict(dict)
    active: list[str] = []
    for line in _lines(master):
        if found := _OBJECT.match(line):
            active, line = [found[2]], line[found.end() :]
            if found[1] == "batchedit":
                kind, _, pattern = found[2].partition(".")
                named = (name for name in stated if name.startswith(f"{kind}."))
                active = [name for name in named if re.search(pattern, name.partition(".")[2])]
        elif found := _ASSIGNMENT.match(line):
            active, line = [found[1]], found[2]
        elif not re.match(r"~|m(ore)?\s", line):
            continue
        for name in active:
            own = stated[name]
            for key, text in _PROPERTY.findall(line):
                value = text.strip("\"'[]() ")
                if key[:5] in _RATINGS:
                    own[_RATINGS[key[:5]]] = value
                elif key == "like" or key in _CODES:
                    kind = name.partition(".")[0] if key == "like" else key
                    own = stated[name] = dict(stated.get(f"{kind}.{value}", {}))
                if key in ("geometry", "wires", "cncables", "tscables"):
                    own["normamps"] = "the wire's, which has no default"
    return dict(stated)


def _lines(path: Path) -> Iterator[str]:
    """The commands of a file and of those that it redirects to, in lower case."""
    text = path.read_bytes().decode("utf-8-sig", errors="replace")
    for raw in re.sub(r"(?ms)^\s*/\*.*?\*/", "", text).splitlines():
        line = re.split(r"!|//", raw, maxsplit=1)[0].strip()
        if re.match(r"(?i)(compile|cd|set\s+datapath)\b", line):
            raise ValueError(f"{path}: after `{line}`, OpenDSS would write among the files")
        if found := re.match(r"(?i)redirect\s+(.+)", line):
            yield from _lines(path.parent / found[1].strip("\"'()[] ").replace("\\", "/"))
        else:
            yield line.lower()
