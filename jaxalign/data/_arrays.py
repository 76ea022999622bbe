"""NumPy's `append` with one meaning in all its releases."""

from typing import Any

import numpy as np


def appended(first: Any, second: Any) -> np.ndarray:  # noqa: ANN401
    """Both flat, one after the other. A Python number counts as 64 bits wide. From 2.6 on, `np.append` warns."""
    return np.concatenate([np.ravel(first), np.ravel(second)])
