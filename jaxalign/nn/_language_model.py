"""A protein language model, which gives each residue a vector that knows its context."""

import dataclasses
import itertools
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._parallel import once, parallel_map
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._conversion import SequencesLike, as_family
from jaxalign.models._language_models import LANGUAGE_MODELS
from jaxalign.nn._esm import LONGEST, Network
from jaxalign.nn._weights import downloaded, read_model

Embedding = Float[np.ndarray, "length width"]

_OVERLAP = 200  # the fewest residues that two windows of a long sequence share


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class LanguageModel:
    """An ESM-2 network, from `load_language_model`.

    Attributes:
        name: "esm2-8m", "esm2-35m" or "esm2-150m", or None if the weights or the settings are others.
        layers: how many it has.
        width: of a layer's vectors.
    """

    name: str | None
    layers: int
    width: int
    _network: Network = dataclasses.field(repr=False)

    def embed(self, sequences: SequencesLike, layers: Sequence[int] | None = None) -> list[Embedding]:
        """A vector for each residue, in float32. Runs on the host.

        A sequence of over 1,022 residues is cut into windows that overlap, so any length works in bounded memory.

        Args:
            sequences: proteins, in any form that `msa.align` takes.
            layers: those whose vectors are wanted, side by side. They are numbered from 1, as the `hidden_states` of
                the `transformers` package are. By default the last.

        Returns:
            For each sequence, an array (length, width times the number of layers).
        """
        wanted = [self.layers] if layers is None else list(layers)
        if not wanted or not all(1 <= layer <= self.layers for layer in wanted):
            raise InputError(f"`layers` must be some of 1 to {self.layers}, not {wanted}")
        texts = as_family(sequences, None, PROTEIN, fewest=1)[0].strings()
        return parallel_map(lambda text: self._embedded(text, wanted), texts)

    def _embedded(self, sequence: str, layers: Sequence[int]) -> Embedding:
        """Each residue takes its vector from the window in whose middle it lies most nearly."""
        count = max(-(-(len(sequence) - _OVERLAP) // (LONGEST - _OVERLAP)), 1)
        size = -(-(len(sequence) + (count - 1) * _OVERLAP) // count)
        starts = np.linspace(0, len(sequence) - size, count).astype(int)
        borders = [0, *(starts[:-1] + size + starts[1:]) // 2, len(sequence)]
        found = np.empty((len(sequence), len(layers) * self.width), np.float32)
        for start, (first, stop) in zip(starts, itertools.pairwise(borders)):
            states = self._network.hidden_states(sequence[start : start + size], layers)
            found[first:stop] = np.hstack(states)[first - start : stop - start]
        return found


def _from_folder(folder: Path, expected: str | None = None) -> LanguageModel:
    network, name = read_model(folder, expected)
    return LanguageModel(name=name, layers=len(network.layers), width=network.tokens.shape[1], _network=network)


@once
def _named(name: str) -> LanguageModel:
    return _from_folder(downloaded(name), name)


def load_language_model(name_or_folder: str | os.PathLike[str]) -> LanguageModel:
    """An ESM-2 model, which runs in JAX. This needs the extra `lm`.

    Args:
        name_or_folder: "esm2-8m", "esm2-35m" or "esm2-150m", which is downloaded from Hugging Face the first time. Or
            a folder with the `config.json` and the `model.safetensors` of any ESM-2 model, and nothing is downloaded.

    Returns:
        A `LanguageModel`.

    Raises:
        InputError: if the extra is missing, the download fails, or a file is damaged.
    """
    if isinstance(name_or_folder, str) and name_or_folder.lower() in LANGUAGE_MODELS:
        return _named(name_or_folder.lower())
    if not Path(name_or_folder).is_dir():
        names = ", ".join(LANGUAGE_MODELS)
        raise InputError(
            f"{os.fspath(name_or_folder)!r} is no folder; give that of a model, or one of the names {names}"
        )
    return _from_folder(Path(name_or_folder))
