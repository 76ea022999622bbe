"""From what a user says about a model, which may be nothing, to where a fit starts and what it may change."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxalign._runtime._devices import from_all_hosts
from jaxalign._runtime._errors import InputError
from jaxalign.data._alphabet import DNA, PROTEIN, Alphabet
from jaxalign.data._tree import Tree
from jaxalign.estimation._result import Fit
from jaxalign.estimation.pairs._for_aligning import starting_time
from jaxalign.estimation.sparta._sparta import SpartaFit
from jaxalign.models._catalogue import named_indel, named_substitution
from jaxalign.models._coordinates import default_ties
from jaxalign.models._domains import check_value
from jaxalign.models._model import AnyModel, Model
from jaxalign.models._on_trees import is_only_substitution
from jaxalign.models._parameters import Parameter, named_constants, named_parameters, with_constants, with_parameters
from jaxalign.models._weights import Ends
from jaxalign.models.indel._chops import ChopTable
from jaxalign.models.indel._general import GeneralIndel
from jaxalign.models.indel._indel import IndelProcess
from jaxalign.models.indel._lengths import LengthLaw
from jaxalign.models.substitution._gy94 import code_of
from jaxalign.models.substitution._mixtures import GammaRates, InvariantSites
from jaxalign.models.substitution._substitution import SubstitutionModel
from jaxalign.models.substitution._whole_codons import WholeCodons, is_of_codons

Purpose = Literal["pairs", "topology", "chops"]

_DEFAULT_INDELS: dict[Purpose, str] = {"pairs": "cumulative", "topology": "rs07", "chops": "long-indel"}
_ROOT_LENGTH = 300


def observed_frequencies(
    sequences: Iterable[str], alphabet: Alphabet, distributed: bool = False
) -> Float[np.ndarray, " letters"]:
    """Of the plain letters, each counted once more than it is seen, so that none is zero."""
    size = len(alphabet.letters)
    counts = sum((np.bincount(alphabet._symbols_in(s), minlength=size)[:size] for s in sequences), np.zeros(size))
    counts = 1 + (from_all_hosts(counts).sum(0) if distributed else counts)
    return counts / counts.sum()


class FitStart(NamedTuple):
    """Where a fit starts, and what it may change."""

    model: AnyModel
    t: Float[np.ndarray, "*pairs"]
    fixed: list[str]
    tied: dict[str, str]


@dataclasses.dataclass(frozen=True, kw_only=True)
class ModelChoice:
    """Whatever is left out gets its default.

    Attributes:
        model: a name in the catalogue of indel models.
        lengths: a law for the general indel process.
        params: an earlier fit, whose model and values are held.
        values: parameters, constants or `t` that are held at these numbers.
        free: parameters that are fitted, though they would otherwise be held or tied.
        purpose: decides the default indel model.
        chooses_substitution: whether the data are to choose it. Until they have, it is the default.
    """

    model: str | None = None
    lengths: LengthLaw | None = None
    chops: ChopTable | None = None
    substitution: SubstitutionModel | None = None
    gamma_rates: int | None = None
    invariant_sites: bool | None = None
    structure: AnyModel | None = None
    params: Fit | SpartaFit | None = None
    ends: Ends | None = None
    alphabet: Alphabet | None = None
    values: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    free: Sequence[str] = ()
    purpose: Purpose = "pairs"
    chooses_substitution: bool = False

    def __post_init__(self) -> None:
        if self._saved_fit and is_only_substitution(self._saved_fit.model):
            raise InputError("the fit in `params` has no indel model; give its values with `values` instead")
        given = self._given() + ["substitution"] * self.chooses_substitution
        for first in ("structure", "params", "chops"):
            is_whole = first == "structure" or (first == "params" and self._saved_fit is not None)
            clashing = {*given} - {"ends"} if is_whole else {"model", "lengths", "chops"}
            if first in given and (clash := [name for name in given if name in clashing - {first}]):
                raise InputError(f"`{first}` holds the model; leave out `{clash[0]}`")
        if self.lengths and self.model not in (None, "general"):
            raise InputError(
                f"`model={self.model!r}` has a length law of its own; use `model='general'` with `lengths`"
            )
        if both := self.values.keys() & {*self.free}:
            raise InputError(f"{both.pop()} is given to both `values` and `free`; choose one")
        is_of_genes = self.alphabet == DNA and is_of_codons(self.implied_alphabet)
        if self.alphabet and self.implied_alphabet not in (None, self.alphabet) and not is_of_genes:
            raise InputError(
                f"`alphabet` is {self.alphabet.name}, but the substitution model is for {self._implied_name}"
            )

    def _given(self) -> list[str]:
        parts = (
            "params",
            "structure",
            "substitution",
            "lengths",
            "chops",
            "model",
            "gamma_rates",
            "invariant_sites",
            "ends",
        )
        return [name for name in parts if getattr(self, name) is not None]

    def as_observed(self) -> Self:
        """With observed ends, unless the ends are named or saved with a fit, or the model can have none but its own."""
        if self.structure:
            is_open = getattr(self.structure, "ends", None) == "native"
        else:
            is_open = not self._saved_fit and self._indel()._form == "chain"
        return dataclasses.replace(self, ends="observed") if is_open and not self.ends else self

    @property
    def names_a_shape(self) -> bool:
        """Whether `values` or `free` speak of gamma rates, which the model must then have."""
        return "alpha" in (*self.values, *self.free)

    @property
    def is_observed(self) -> bool:
        return (self.ends or getattr(self._whole, "ends", None)) == "observed"

    @property
    def has_codon_positions(self) -> bool:
        return max(self._whole._regions().periods if self._whole else [1]) > 1 or bool(
            self.substitution and self.substitution._period > 1
        )

    def for_codons(self, genetic_code: int) -> Self:
        """For sequences whose letters are codons. A model of codon positions gives way to one of whole codons."""
        if is_of_codons(self.implied_alphabet):
            substitution = self.substitution and self.substitution._under_code(genetic_code)
            return dataclasses.replace(self, substitution=substitution, alphabet=None)
        if self.implied_alphabet and not self.has_codon_positions:
            raise InputError("`coding=True` has a substitution model of its own; leave out the one that is named")
        plain = dataclasses.replace(self, substitution=None, structure=None, alphabet=None)
        return plain if plain.is_empty else dataclasses.replace(plain, substitution=WholeCodons(code=genetic_code))

    def for_genes_on_a_tree(self, genetic_code: int) -> Self:
        """As `for_codons`, but with a model whose omega is dN/dS."""
        own = self.for_codons(genetic_code)
        if not is_of_codons(self.implied_alphabet):
            own = dataclasses.replace(own, substitution=named_substitution("gy94")._under_code(genetic_code))
        return dataclasses.replace(own, alphabet=own.implied_alphabet)

    def for_translations(self) -> Self:
        """For genes that were to be read as codons, though the user has named no model of those."""
        return dataclasses.replace(self, substitution=None, alphabet=PROTEIN)

    @property
    def leaves_the_letters_open(self) -> bool:
        """Whether nothing that the user has said is tied to single bases, as a rate would be, or to pairs."""
        names_bases = self.implied_alphabet and not (self.substitution and self.has_codon_positions)
        is_for_trees = not self.params and self._indel()._form == "chain" and self.ends != "stationary"
        return is_for_trees and not (names_bases or self.values)

    @property
    def has_rates_of_sites(self) -> bool:
        """A model of codons counts as having them: with gamma rates its omega would not be PAML's."""
        return bool(self.substitution and self.substitution._has_rates_of_sites) or is_of_codons(self.implied_alphabet)

    def coding_classes(self, columns: int) -> dict[str, Float[np.ndarray, " columns"]]:
        """The classes of any structure, for columns that are all coding."""
        if self.structure is None:
            return {}
        return {
            name: np.full(columns, float(period > 1))
            for name, period in zip(self.structure._class_names, self.structure._regions().periods)
        }

    @property
    def names_no_model(self) -> bool:
        return not self._given()

    @property
    def is_empty(self) -> bool:
        return self.names_no_model and not self.values and not self.free

    @property
    def _saved_fit(self) -> Fit | None:
        return self.params if isinstance(self.params, Fit) else None

    @property
    def _whole(self) -> AnyModel | None:
        return self._saved_fit.model if self._saved_fit else self.structure

    @property
    def holds_a_whole_model(self) -> bool:
        return self._whole is not None

    @property
    def implied_alphabet(self) -> Alphabet | None:
        known = self._whole or self.substitution
        return known.alphabet if known else None

    @property
    def implied_genetic_code(self) -> int:
        return code_of(self._whole or self.substitution)

    @property
    def _implied_name(self) -> str:
        return getattr(self.implied_alphabet, "name", "")

    @property
    def scores_whole_alignments(self) -> bool:
        return (self._whole._regions().indels[0] if self._whole else self._indel())._form == "counted"

    def _indel(self) -> IndelProcess:
        if self.lengths:
            return GeneralIndel._with_lengths(self.lengths)
        if isinstance(self.params, SpartaFit):
            return self.params.indel
        return self.chops or named_indel(self.model or _DEFAULT_INDELS[self.purpose])

    def _model(self, alphabet: Alphabet, default: AnyModel | None) -> AnyModel:
        if is_of_codons(self.implied_alphabet) and not is_of_codons(alphabet):
            raise InputError("a model of codons cannot be used here; give the genes to `jaxalign fit --coding`")
        if self.implied_alphabet not in (None, alphabet):
            raise InputError(
                f"the sequences look like {alphabet.name}, but the substitution model is for {self._implied_name};"
                f" choose another, or pass `alphabet={self._implied_name}`"
            )
        if default and self.names_no_model and {*self.values, *self.free} <= {*named_parameters(default), "t"}:
            return default
        if self._whole:
            return self._whole._with_ends(self.ends) if self.ends else self._whole
        substitution = self.substitution or named_substitution("hky85" if alphabet == DNA else "lg")
        if "freqs" in (*self.free, *self.values):
            substitution = substitution._with_free_frequencies()
        if self.gamma_rates:
            substitution = GammaRates(substitution, categories=self.gamma_rates)
        if self.invariant_sites:
            substitution = InvariantSites(substitution)
        return Model(self._indel(), substitution, self.ends or "native")

    def _checked_values(self, model: AnyModel, pairs: int) -> dict[str, np.ndarray]:
        """In the shapes of their parameters."""
        parameters = named_parameters(model)
        for names, known in (
            (self.values, [*parameters, *named_constants(model), "t"]),
            (self.free, [*parameters, "t"]),
        ):
            if unknown := [name for name in names if name not in known]:
                raise InputError(f"this model has no parameter {unknown[0]!r}; it has {', '.join(known)}")
        values = {} if self.chops is None or self.chops.time is None else {"t": np.array(self.chops.time)}
        for name, numbers in self.values.items():
            times = np.zeros(pairs if name == "t" and len(numbers) > 1 else ())
            like = parameters.get(name, Parameter("rate", times))
            if len(numbers) != np.size(like.value):
                raise InputError(f"`values` {name} takes {np.size(like.value)} of its numbers here, not {len(numbers)}")
            values[name] = numbers.reshape(np.shape(like.value))
            check_value(name, like.domain, values[name])
        return values

    def fit_start(
        self,
        alphabet: Alphabet,
        sequences: Sequence[str],
        *,
        pairs: int = 1,
        aligning: bool = False,
        default: AnyModel | None = None,
        distributed: bool = False,
    ) -> FitStart:
        """`default` is taken if no model is named. When `aligning`, a structure's classes are held."""
        model = self._model(alphabet, default)
        given = self._checked_values(model, pairs)
        values: dict[str, ArrayLike] = {"t": starting_time(alphabet)}
        held = list(named_parameters(self._whole or self._indel())) if self.params else model._held(aligning)
        if self._saved_fit and np.size(self._saved_fit.t) == 1:
            values["t"] = np.reshape(self._saved_fit.t, ())
            held.append("t")
        if sequences and not self._saved_fit:
            values |= dict.fromkeys(
                model._counted_frequencies(), observed_frequencies(sequences, alphabet, distributed)
            )
            values |= model._starts_for(max(float(np.mean(list(map(len, sequences)))), 1), given)
        values |= given

        fixed = [name for name in held if name not in self.free]
        fixed += [name for name in given if name not in named_constants(model)]
        tied = {} if self.params else {a: b for a, b in default_ties(model).items() if not {a, b} & {*self.free}}
        for tie in tied.items():
            for follower, leader in (tie, tie[::-1]):
                if leader in given and follower not in given:
                    values[follower] = given[leader]
        return FitStart(with_parameters(with_constants(model, values), values), np.asarray(values["t"]), fixed, tied)

    def check_for_a_tree(self) -> None:
        if "t" in self.values:
            raise InputError("a tree's branch lengths are the times; leave t out of `values`")

    def as_given(self) -> tuple[AnyModel, float]:
        """The model and the time, for a job that fits nothing."""
        start = self.fit_start(self.alphabet or self.implied_alphabet or DNA, [])
        is_saved = self._saved_fit is not None and "t" not in start.fixed
        return start.model, float(np.median(self._saved_fit.t if self._saved_fit and is_saved else start.t))

    def for_simulation(self, tree: Tree | None, length: int | None) -> tuple[AnyModel, Tree | float, int | None]:
        """The model, the tree or the time, and the root's length."""
        model, t = self.as_given()
        if tree:
            self.check_for_a_tree()
        if tree is None and self._saved_fit and "t" not in self.values:
            tree = self._saved_fit.tree
        if length is None and isinstance(self.params, SpartaFit):
            length = int(self.params.estimates["root_length"])
        elif length is None and model._regions().indels[0]._own_root_length() is None:
            length = _ROOT_LENGTH
        return model, tree or t, length

    def for_chops(self) -> tuple[IndelProcess, float]:
        model, t = dataclasses.replace(self, purpose="chops").as_given()
        indel, *others = model._regions().indels
        if others:
            raise InputError("a structure model has no one table of chops; choose a plain model")
        return indel, t
