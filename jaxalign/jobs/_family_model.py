"""The default model of a family on a tree, which `fit`, `sample`, `tree` and `ancestors` share."""

from collections.abc import Sequence

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import DNA, Alphabet, guess_alphabet
from jaxalign.data._conversion import Records, as_sequences
from jaxalign.data._tree import Tree, labelled
from jaxalign.estimation._choice import FitStart, ModelChoice
from jaxalign.jobs._site_rates import with_gamma_rates, with_site_rates
from jaxalign.mcmc._sampler import check_size
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import check_samplable, checked_parts, may_lack_ends
from jaxalign.models._parameters import with_parameters
from jaxalign.models.substitution._whole_codons import is_of_codons
from jaxalign.msa.screen._screening import Screened, warn_of_closed_ends

_SHORTEST_GUESS = 1e-3  # a guide tree's zero would stop the chains from mixing


def alphabet_of(choice: ModelChoice, data: Alignment | Records) -> Alphabet:
    return choice.alphabet or (data.alphabet if isinstance(data, Records) else guess_alphabet(data.rows))


def checked_model(choice: ModelChoice, alphabet: Alphabet, data: Alignment | Records, max_residues: float) -> AnyModel:
    """The model under which a family is screened. Whatever can be refused is refused here, before any work."""
    choice.check_for_a_tree()
    if len(data.names) < 2:
        raise InputError("a tree needs two sequences or more; add some")
    # Genes cannot be counted until their frames are known.
    typed, counted = (DNA, []) if is_of_codons(alphabet) else (alphabet, data.sequences)
    model = (with_gamma_rates(choice, False) if choice.names_a_shape else choice).fit_start(alphabet, counted).model
    if isinstance(data, Records) or may_lack_ends(model) or checked_parts(model).chain is not None:
        check_samplable(model)
        check_size(as_sequences(data.sequences, typed), max_residues)
    return model


def start_of(
    choice: ModelChoice, alphabet: Alphabet, families: Sequence[Screened], distributed: bool = False
) -> FitStart:
    """The frequencies are counted from what the screening has kept."""
    sequences = [text for family in families for text in family.members.sequences.strings()]
    start = choice.fit_start(alphabet, sequences or [""], distributed=distributed)
    return start._replace(fixed=[name for name in start.fixed if name != "t"])


def start_on_trees(
    choice: ModelChoice,
    alphabet: Alphabet,
    families: Sequence[Screened],
    *,
    equal_rates: bool,
    distributed: bool = False,
) -> FitStart:
    """For maximum likelihood, which needs gamma rates only if the sequences show them."""
    choice, shape = with_site_rates(choice, families, equal_rates=equal_rates, distributed=distributed)
    start = start_of(choice, alphabet, families, distributed)
    return start._replace(model=with_parameters(start.model, shape))


def starting_tree(family: Screened) -> tuple[Tree, bool]:
    """A tree with all its lengths and names, and whether any length is a guess."""
    warn_of_closed_ends(family)
    tree, is_guessed = family.complete_tree
    lengths = tree.lengths.clip(_SHORTEST_GUESS) if is_guessed else tree.lengths
    return labelled(Tree(tree.parents, lengths, tree.names)), is_guessed
