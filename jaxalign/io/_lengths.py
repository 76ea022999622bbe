"""Reading a table of indel lengths."""

import re

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign.io._text import FilePath, naming, read_text
from jaxalign.models.indel._lengths import LengthTable


def read_lengths(source: FilePath) -> LengthTable:
    """A weight for each length from 1, as in INDELible's `USER` files. `#` and `//` start comments."""
    words = re.sub("(#|//).*", "", read_text(source)).replace(",", " ").split()
    with naming(source):
        try:
            weights = np.array(words, float)
        except ValueError:
            raise InputError("it holds more than numbers; give one weight for each length from 1") from None
        return LengthTable(weights)
