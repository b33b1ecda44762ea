"""Seeded random streams that never overlap."""

import zlib

import numpy as np


def stream(seed: int, *name: object) -> np.random.Generator:
    """The generator for one draw, named by purpose, day and number.

    A scenario is thus the same whichever worker makes it, and however many others are made.
    """
    return np.random.default_rng([seed, *(zlib.crc32(str(part).encode()) for part in name)])
