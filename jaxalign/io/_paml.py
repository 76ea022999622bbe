"""Reading amino-acid models."""

from jaxalign.io._text import FilePath, naming, read_text
from jaxalign.models.substitution._empirical import Empirical, parse_paml


def read_paml(source: FilePath) -> Empirical:
    """Read a PAML `.dat` file: the lower triangle of 190 exchangeabilities, then 20 frequencies.

    Args:
        source: a path, or "-" for standard input.

    Returns:
        An `Empirical` model.

    Raises:
        InputError: if the file cannot be used. Its one line names the cause and the remedy.
    """
    text = read_text(source)
    with naming(source):
        return Empirical(parse_paml(text))
