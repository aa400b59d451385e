"""Random streams that depend on what is computed, never on the order or the worker."""

import hashlib
import json

import numpy as np


def random_stream(seed: int, *labels: object) -> np.random.Generator:
    """A generator fixed by `seed` and the labels, which may be text, numbers or sequences of them."""
    text = json.dumps([seed, *labels], default=lambda value: value.tolist())
    return np.random.default_rng(int.from_bytes(hashlib.sha256(text.encode()).digest()[:16], "big"))
