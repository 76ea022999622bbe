"""What `jaxalign adequacy` does with one pair."""

from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import guess_alphabet
from jaxalign.data._conversion import Records
from jaxalign.estimation._choice import ModelChoice
from jaxalign.estimation.pairs._for_aligning import PairOptions
from jaxalign.fit import Adequacy, Fit, adequacy
from jaxalign.jobs._fit_pairs import fit_pairs

_TOLERANCE = 1e-3  # nats


def fit_and_test(
    choice: ModelChoice, pair: Alignment, options: PairOptions, *, aligned: bool, simulations: int
) -> tuple[Fit, Adequacy]:
    """The model is fitted to this pair alone: to its alignment if `aligned`, or else summed over all."""
    alphabet = choice.alphabet or guess_alphabet(pair.sequences)
    fitted = pair if aligned else Records(pair.names, tuple(pair.sequences), alphabet)
    found = fit_pairs(choice, [fitted], alphabet, options, tolerance=_TOLERANCE)
    return found, adequacy(found.model, pair, float(found.t), simulations=simulations, seed=options.seed)
