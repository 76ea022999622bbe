"""Telling that a family's sequences lack their ends, which a model with closed ends takes for long indels."""

import numpy as np

from jaxalign._runtime._messages import listed, log
from jaxalign.data._alignment import Alignment

# A row is cut short if it lacks this many of the columns at one end, and this share of those that most rows have.
_FEWEST_MISSING = 8
_SHARE_MISSING = 0.04


def warn_if_ragged(alignment: Alignment) -> None:
    present = alignment.present
    present = present[:, 2 * present.sum(0) >= len(present)]
    if not present.size:
        return
    missing = np.maximum(present.argmax(1), present[:, ::-1].argmax(1))
    short = np.flatnonzero(missing >= max(_FEWEST_MISSING, _SHARE_MISSING * present.shape[1]))
    if len(short):
        log.warning(
            "the family is ragged: %s lack an end, and that counts as a deletion, which inflates the indel rates;"
            " if the ends were not sequenced, use `ends='observed'`",
            listed([alignment.names[row] for row in short]),
        )
