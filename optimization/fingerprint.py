"""Short names that tell one system from another."""

import hashlib
from collections.abc import Iterable


def fingerprint(kind: str, *parts: object) -> str:
    """Such as `grid-3fa2b9c01d`. Numbers count to seven digits, so rounding changes nothing."""
    return f"{kind}-{hashlib.sha256(_spelled(parts).encode()).hexdigest()[:10]}"


def _spelled(value: object) -> str:
    if isinstance(value, str):
        return repr(str(value))
    if isinstance(value, Iterable):
        return f"[{','.join(map(_spelled, value))}]"
    return f"{value:.7g}"
