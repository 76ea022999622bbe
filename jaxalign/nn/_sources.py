"""Where the residues' vectors come from: a language model, the user's own function, or the user's own arrays."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import ArrayLike

from jaxalign._runtime._errors import InputError
from jaxalign.nn._head import Head
from jaxalign.nn._head_files import shipped_head
from jaxalign.nn._language_model import Embedding, LanguageModel, load_language_model

LanguageModelLike = LanguageModel | str | os.PathLike[str]
Embeddings = Mapping[str, ArrayLike] | Callable[[list[str]], Sequence[ArrayLike]]


class Source(Protocol):
    def vectors(self, name: str, protein: str) -> Embedding: ...


class FromModel(NamedTuple):
    """Its layers differ greatly in size, so each is normalised."""

    model: LanguageModel
    layers: tuple[int, ...]

    @classmethod
    def for_training(cls, model: LanguageModel) -> "FromModel":
        """The upper layers know most about the fold."""
        return cls(model, tuple(sorted({max(model.layers * sixths // 6, 1) for sixths in (4, 5, 6)})))

    def vectors(self, name: str, protein: str) -> Embedding:
        by_layer = self.model._embedded(protein, self.layers).reshape(len(protein), len(self.layers), self.model.width)
        by_layer -= by_layer.mean(2, keepdims=True)
        by_layer /= np.sqrt(np.square(by_layer).mean(2, keepdims=True) + 1e-5)
        return by_layer.reshape(len(protein), len(self.layers) * self.model.width)


class FromUser(NamedTuple):
    embeddings: Embeddings

    def _given(self, name: str, protein: str) -> ArrayLike:
        if not isinstance(self.embeddings, Mapping):
            return self.embeddings([protein])[0]
        for key in (name, *name.split()[:1]):
            if key in self.embeddings:
                return self.embeddings[key]
        raise InputError(f"the `embeddings` have no array named {name!r}; each sequence needs one under its name")

    def vectors(self, name: str, protein: str) -> Embedding:
        found = np.asarray(self._given(name, protein))
        if found.ndim != 2 or len(found) != len(protein) or not found.shape[1]:
            is_wrapped = found.ndim == 2 and 0 < len(found) - len(protein) <= 2
            remedy = "leave out the rows of the start and end tokens" if is_wrapped else "give a row for each residue"
            raise InputError(
                f"the embedding of {name!r} has the shape {found.shape} for {len(protein)} residues; {remedy}"
            )
        if found.dtype.kind in "USOc" or not np.isfinite(vectors := found.astype(np.float32)).all():
            raise InputError(f"the embedding of {name!r} holds something other than finite numbers; make it again")
        return vectors


def _as_model(given: LanguageModelLike) -> LanguageModel:
    return given if isinstance(given, LanguageModel) else load_language_model(given)


def source_for_training(embed: LanguageModelLike | Embeddings) -> FromModel | FromUser:
    owner = getattr(embed, "__self__", None)
    if isinstance(owner, LanguageModel):
        return FromModel.for_training(owner)
    if isinstance(embed, LanguageModel | str | os.PathLike):
        return FromModel.for_training(_as_model(embed))
    return FromUser(embed)


class Scorer(NamedTuple):
    """A source with a head that suits it."""

    source: Source
    head: Head

    @classmethod
    def of(cls, language_model: LanguageModelLike | None, embeddings: Embeddings | None, head: Head | None) -> "Scorer":
        if language_model is not None and embeddings is not None:
            raise InputError("`language_model` and `embeddings` exclude each other; choose one")
        if language_model is not None:
            return cls._of_model(_as_model(language_model), head)
        if embeddings is None or head is None:
            raise InputError("`embeddings` and `head` need each other, unless the head is for a `language_model`")
        if head.layers:
            raise InputError("this `head` is for a `language_model`; train one on your own `embeddings`")
        return cls(FromUser(embeddings), head)

    @classmethod
    def _of_model(cls, model: LanguageModel, head: Head | None) -> "Scorer":
        if head is None and model.name is None:
            raise InputError(
                "these `weights` are not those of a model that we have a head for, or they are damaged; download them"
                " again, or make a `head` for them with `jaxalign train`"
            )
        head = head or shipped_head(str(model.name))
        fits = head.width == len(head.layers) * model.width and max(head.layers) <= model.layers
        if not fits or head.language_model != model.name:
            trained_on = head.language_model or ("other weights" if head.layers else "your own `embeddings`")
            raise InputError(f"this `head` was trained on {trained_on}; use it with that, or train another")
        return cls(FromModel(model, head.layers), head)

    @property
    def is_costly(self) -> bool:
        return isinstance(self.source, FromModel)

    def features(self, name: str, protein: str) -> np.ndarray:
        vectors = self.source.vectors(name, protein)
        if vectors.shape[1] != self.head.width:
            raise InputError(
                f"the embedding of {name!r} has {vectors.shape[1]} numbers for each residue, but the `head` takes"
                f" {self.head.width}; use the head that was trained on such embeddings"
            )
        return self.head._features(vectors)
