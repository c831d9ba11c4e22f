"""Random numbers that depend on the seed and on their purpose, never on the order of work."""

import hashlib

import numpy as np


def generator(seed: int, *purpose: str) -> np.random.Generator:
    digest = hashlib.sha256("\0".join(purpose).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:16], "little")])
