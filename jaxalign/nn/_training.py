"""Fitting a head to reference alignments, by the gradient of their conditional likelihood."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log, progress, tally
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._conversion import AlignmentLike, as_alignment
from jaxalign.data._sequences import encode
from jaxalign.nn._head import Head, Projection, Residues, Scoring, standardised
from jaxalign.nn._head_files import as_stored
from jaxalign.nn._loss import Parameters, loss_and_gradient
from jaxalign.nn._matches import likely_matches
from jaxalign.nn._references import Example, rows_with_matches
from jaxalign.nn._sources import Embeddings, FromModel, LanguageModelLike, Source, source_for_training

HELD_OUT = 0.15
MOST_PASSES = 20

_MOST_ROWS = 12  # of one reference. Further rows add little but time.
_ROWS_IN_A_STEP = 4
_LONGEST_IN_A_STEP = 384
_FEWEST_STEPS_IN_A_PASS = 50
_PATIENCE = 2  # passes without a gain, after which the training stops
_LEAST_GAIN = 0.003  # as a share of the held-out loss
_RATE_OF_MATRICES, _RATE_OF_OTHERS, _WEIGHT_DECAY = 1.2e-4, 4e-3, 6.0
_USUAL_WIDTH = 960  # Narrower vectors need larger weights, and so larger steps.
_MEMORY = 0.997  # of the running mean of the parameters, which is steadier than their last values
_SMALLEST_DEVIATION = 0.2  # as a share of the usual one, so that a number that hardly varies is not blown up


def _examples(references: Sequence[Alignment], source: Source, rng: np.random.Generator) -> list[Example]:
    for reference in references:
        encode(reference.sequences, PROTEIN)  # which refuses a foreign letter
    chosen = [sorted(rng.permutation(rows_with_matches(own))[:_MOST_ROWS].tolist()) for own in references]
    finished = itertools.count(1)

    def embedded(task: tuple[Alignment, int]) -> np.ndarray:
        reference, row = task
        vectors = source.vectors(reference.names[row], reference.sequences[row].upper())
        tally("embedding", next(finished), sum(map(len, chosen)))
        # Half precision halves the memory, unless the numbers are beyond its range.
        return vectors.astype(np.float16) if 1e-2 < abs(vectors).max() < 1e4 else vectors

    vectors = parallel_map(embedded, [(own, row) for own, rows in zip(references, chosen) for row in rows])
    if len(widths := {own.shape[1] for own in vectors}) > 1:
        raise InputError(f"the embeddings have different widths, {min(widths)} and {max(widths)}; make them all alike")
    rest = iter(vectors)
    return [Example.of(own, rows, list(itertools.islice(rest, len(rows)))) for own, rows in zip(references, chosen)]


def _moments(examples: Sequence[Example]) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of each of the vectors' numbers."""
    arrays = [vectors for example in examples for vectors in example.vectors]
    count = sum(map(len, arrays))
    means = (sum(vectors.sum(0, dtype=np.float64) for vectors in arrays) / count).astype(np.float32)  # type: ignore[union-attr]
    variances = np.sum([np.square(vectors - means[None]).sum(0) for vectors in arrays], 0) / count
    if not variances.any():
        raise InputError("all the residues have the same embedding, so nothing can be learned; check how it was made")
    return means, np.sqrt(np.maximum(variances, _SMALLEST_DEVIATION**2 * variances.mean()))


def _parts(examples: Sequence[Example], rng: np.random.Generator) -> Iterator[Example]:
    """One pass, which sees about each row once. A small set is gone through several times."""
    visits = [example for example in examples for _ in range(0, len(example.letters), _ROWS_IN_A_STEP)]
    for number in rng.permutation(max(len(visits), _FEWEST_STEPS_IN_A_PASS)):
        part = visits[number % len(visits)].part(rng, _ROWS_IN_A_STEP, _LONGEST_IN_A_STEP)
        if part.pairs():
            yield part


def _fitted(
    training: Sequence[Example], held_out: Sequence[Example], passes: int, rng: np.random.Generator
) -> Parameters:
    """Those of the pass with the lowest loss on the held-out parts."""
    import optax

    width = training[0].vectors[0].shape[1]
    speed = max(_USUAL_WIDTH / width, 1) ** 0.5
    optimisers = {
        "matrices": optax.adamw(_RATE_OF_MATRICES * speed, weight_decay=_WEIGHT_DECAY / speed),
        "others": optax.adam(_RATE_OF_OTHERS),
    }
    optimiser = optax.apply_if_finite(optax.multi_transform(optimisers, Parameters("matrices", "others")), 2**30)  # type: ignore[arg-type]

    @jax.jit
    def step(
        parameters: Parameters, mean: Parameters, state: optax.OptState, slopes: Parameters, memory: jax.Array
    ) -> tuple:
        changes, state = optimiser.update(slopes, state, parameters)
        parameters = optax.apply_updates(parameters, changes)
        return parameters, optax.incremental_update(parameters, mean, 1 - memory), state

    def held_out_loss(parameters: Parameters) -> float:
        return float(np.mean([loss_and_gradient(parameters, part, None)[0] for part in held_out]))

    start = Parameters(Projection.random(rng, width), Scoring.first())
    parameters = mean = best = jax.tree.map(jnp.asarray, start)
    state, steps = optimiser.init(parameters), itertools.count(1)
    lowest, last_gain = held_out_loss(parameters), 0
    log.info("before training, the held-out loss is %.3f", lowest)
    for done in range(1, passes + 1):
        progress("training", done - 1, passes)
        losses = []
        for part, number in zip(_parts(training, rng), steps):
            loss, slopes = loss_and_gradient(parameters, part, rng)
            memory = np.float32(min(number / (number + 5), _MEMORY))
            parameters, mean, state = step(parameters, mean, state, slopes, memory)
            losses.append(loss)
        loss = held_out_loss(mean)
        log.info("pass %d: the training loss is %.3f, and the held-out loss %.3f", done, np.mean(losses), loss)
        last_gain = done if loss < (1 - _LEAST_GAIN) * lowest else last_gain
        if loss < lowest:
            best, lowest = mean, loss
        if done - last_gain >= _PATIENCE:
            break
    return jax.tree.map(np.asarray, best)


def _share_found(parameters: Parameters, parts: Sequence[Example]) -> float:
    """The mean, over the pairs, of the share of their core matches that get a posterior of over a half."""
    shares = []
    for part in parts:
        features = (parameters.projection.features(vectors.astype(np.float32)) for vectors in part.vectors)
        rows = list(map(Residues, features, part.letters))
        for first, second, (of_x, of_y) in part.pairs():
            partners = np.full(len(of_x), -1)
            partners[of_x] = np.flatnonzero(of_y)
            i, j, _ = likely_matches(parameters.scoring, rows[first], rows[second], 0.5)
            shares.append((partners[i] == j).sum() / of_x.sum())
    return float(np.mean(shares))


def held_out_of(count: int, share: float, seed: int) -> list[int]:
    """Which of this many references `train` holds out."""
    return sorted(
        np.random.default_rng(seed).permutation(count)[: np.clip(round(share * count), 1, count - 1)].tolist()
    )


def train(
    references: Iterable[AlignmentLike],
    embed: LanguageModelLike | Embeddings,
    *,
    held_out: float = HELD_OUT,
    passes: int = MOST_PASSES,
    seed: int = 0,
) -> Head:
    """Fit a head that scores pairs of residues by their vectors, so that the references become likely.

    Runs on the host.

    Args:
        references: alignments of proteins, one for each family. Residues in lower case are not trusted, as in BAliBASE.
            Up to 12 rows of each are used, and their vectors are held in memory.
        embed: a `LanguageModel` or its name; a function from a list of sequences to an array (length, width) for each;
            or a dict of such arrays by the rows' names.
        held_out: the share of the references that is not trained on. The training stops when their loss stops falling.
        passes: the most times that the references are gone through.
        seed: for all that is drawn at random.

    Returns:
        A `Head`, with its `held_out_score`.

    Raises:
        InputError: if there are fewer than two references, or an embedding does not fit its sequence.
    """
    alignments = list(map(as_alignment, references))
    if len(alignments) < 2:
        raise InputError("training needs two references or more, since some are held out; give one for each family")
    if not 0 < held_out < 1 or passes < 1:
        raise InputError("`held_out` must lie between 0 and 1, and `passes` must be positive")
    source, rng = source_for_training(embed), np.random.default_rng([seed, 1])
    examples = _examples(alignments, source, rng)
    numbers = held_out_of(len(examples), held_out, seed)
    training = [example for number, example in enumerate(examples) if number not in numbers]
    means, deviations = _moments(training)
    for example in examples:
        example.vectors[:] = [standardised(own, means, deviations).astype(np.float16) for own in example.vectors]
    parts = list(_parts([examples[number] for number in numbers], rng))
    if not parts:
        raise InputError("the held-out references have too few matches; give more references, or another `seed`")

    with jax.enable_x64(False), jax.numpy_dtype_promotion("standard"):  # optax mixes integers with floats
        found = _fitted(training, parts, passes, rng)
        # The head is the same before it is saved and after.
        found = found._replace(
            projection=jax.tree.map(lambda matrix: matrix.astype(np.float32), as_stored(found.projection))
        )
        score = _share_found(found, parts)
    head = Head(
        language_model=None,
        layers=(),
        held_out_score=score,
        _means=means,
        _deviations=deviations,
        _projection=found.projection,
        _scoring=found.scoring,
    )
    if isinstance(source, FromModel):
        return dataclasses.replace(head, language_model=source.model.name, layers=source.layers)
    return head
