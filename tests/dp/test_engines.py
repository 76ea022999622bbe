"""The kernels against the scan in float64, on random graphs, lengths, bands and weights.

Each instruction set of this machine is tested. With `--replay COMMAND`, a build that Python cannot load is tested
instead, through native/tools/replay.cc. Those `also_on_a_gpu` hold the GPU's kernel to the scan: on a
device if there is one, and else emulated.
"""

import contextlib
import functools
import shlex
import subprocess

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from emulation import on_the_gpus_kernel
from engines import OPTIMISED
from scipy import sparse

from jaxalign import dp
from jaxalign._runtime import _native
from jaxalign.dp import _tasks
from jaxalign.dp._band import stacked
from jaxalign.dp._chain import best_chain
from jaxalign.dp._lattice import differentiated
from jaxalign.dp._products import Compressed, large_entries
from jaxalign.dp._regions import Region
from jaxalign.dp.dense._dense import chop_total
from jaxalign.dp.logs import _log_paths, _log_sums
from jaxalign.dp.logs._log_weights import Graph, LogWeights
from jaxalign.dp.pruning import _pruning
from jaxalign.dp.pruning._node_states import _node_posteriors

SHAPE = (171, 90)  # more rows than a strip of eight lanes has
LENGTHS = [
    (0, 0),
    (0, 1),
    (1, 0),
    (1, 1),
    (0, 90),
    (171, 0),
    (171, 90),
    (15, 16),
    (16, 15),
    (63, 64),
    (159, 3),
    (160, 9),
]
PAIRS = 36
TOLERANCE = {"float32": 3e-4, "float64": 1e-9}
GRAPHS = ["three states", "three states in a band", "graph 1", "graph 2 in a band", "graph 3"]
EACH_GRAPH = [*GRAPHS[:-1], pytest.param(GRAPHS[-1], marks=pytest.mark.slow)]


def pytest_generate_tests(metafunc):
    if "kernel" in metafunc.fixturenames:
        builds = metafunc.config.getoption("replay") or _native.instruction_sets()
        is_for_gpus = hasattr(metafunc.function, "is_for_gpus") and not metafunc.config.getoption("replay")
        metafunc.parametrize(
            "kernel", [*builds, *[pytest.param("cuda", marks=pytest.mark.gpu)] * is_for_gpus], indirect=True
        )


def also_on_a_gpu(test):
    test.is_for_gpus = True
    return test


def replayed(command, task, options, *arguments):
    def header(array):
        kind = ["int32", "float32", "float64"].index(str(array.dtype))
        return np.array([kind, len(array.shape), *array.shape], np.int64).tobytes()

    arguments = jax.tree.map(jnp.asarray, arguments)
    operands = [a[None] if isinstance(a, np.ndarray) else np.asarray(a) for a in task.operands(*options, *arguments)]
    results, structure = jax.tree.flatten(task.results(*options, *jax.tree.map(lambda a: a[0], arguments)))
    results = [np.empty((len(jax.tree.leaves(arguments)[0]), *r.shape), r.dtype) for r in results]
    request = [np.int64(len(operands)).tobytes(), *(header(a) + a.tobytes() for a in operands)]
    request += [np.int64(len(results)).tobytes(), *map(header, results)]
    out = subprocess.run([*shlex.split(command), task.name], input=b"".join(request), capture_output=True, check=True)
    offsets = np.cumsum([0, *(r.nbytes for r in results)])
    found = [np.frombuffer(out.stdout, r.dtype, r.size, at).reshape(r.shape) for r, at in zip(results, offsets)]
    return jax.tree.unflatten(structure, found)


@pytest.fixture
def kernel(request, monkeypatch):
    """Runs a task on a batch."""
    if request.config.getoption("replay"):
        yield functools.partial(replayed, request.param)
        return
    is_cuda = request.param == "cuda"
    if is_cuda and "band" in request.node.name:
        pytest.skip("the GPU's kernel takes no band")

    def run(task, options, *arguments):
        lowered = jax.jit(jax.vmap(functools.partial(task, options=options))).lower(*arguments)
        assert lowered.as_text().count(f"@jaxalign_{request.param}") == 1
        return jax.tree.map(np.asarray, lowered.compile()(*arguments))

    monkeypatch.setenv("JAXALIGN_ENGINE", request.param)
    with on_the_gpus_kernel() if is_cuda else contextlib.nullcontext():
        yield run


@functools.cache
def compiled_scan(task, options):
    """One serves the tests of every instruction set."""
    return jax.jit(jax.vmap(functools.partial(task.scan, *options)))


def scan(task, options, *arguments):
    return jax.tree.map(np.asarray, compiled_scan(task, options)(*arguments))


def cast(tree, dtype):
    return jax.tree.map(lambda a: a.astype(dtype) if jnp.issubdtype(a.dtype, jnp.floating) else a, tree)


def random_band(rng, n, m):
    corners = [np.r_[0, np.sort(rng.integers(size + 1, size=3)), size] for size in (n, m)]
    return Region.along(*corners, 0).widened(int(rng.integers(20))).band()


@functools.cache
def lattices(graph):
    """Weights go down to 0.1, 1e-8 or 1e-30 in turn, and some are zero."""
    rng = np.random.default_rng(GRAPHS.index(graph))
    moves, kinds, links = (0, 1, 2), (1, 0, 0), np.ones((3, 3), bool)
    if graph.startswith("graph"):
        moves = rng.permutation([0, 1, 2, *rng.integers(3, size=int(graph.split()[1]))]).tolist()
        kinds = rng.permutation([0, 1, 2, *rng.integers(3, size=len(moves) - 3)])
        links = (rng.random((len(moves),) * 2) < 0.75) | np.roll(np.eye(len(moves), dtype=bool), 1, 0)
    lengths = [*LENGTHS, *(tuple(rng.integers(np.add(SHAPE, 1)).tolist()) for _ in range(PAIRS - len(LENGTHS)))]
    bands = stacked([random_band(rng, n, m) for n, m in lengths], SHAPE[0]) if "band" in graph else None

    def one(k):
        decades = (1, 8, 30)[k % 3]

        def weights(*shape, decades=decades, zeros=0.08 * (k % 2)):
            values = 10 ** (-decades * rng.random(shape) ** 3) * (rng.random(shape) > zeros)
            return np.asarray(values, np.float32).astype(float)

        def emission(move, kind):
            n, m = SHAPE[0] + (move == 1), SHAPE[1] + (move == 2)
            if kind == 1:
                return dp.Table(4 * weights(5, 7), rng.integers(5, size=n), rng.integers(7, size=m))
            return dp.Vectors(weights(n, 3, decades=decades / 2), weights(m, 3, decades=decades / 2)) if kind else None

        size = len(moves)
        ends = {"start": weights(size), "end": weights(size), "empty": weights()}
        emissions = list(map(emission, moves, kinds))
        band = None if bands is None else bands[k]
        # With tiny weights, states that cannot reach each other may be further apart than float64 goes.
        transitions = weights(size, size, zeros=0.1 * (decades == 1))
        return dp.Lattice(moves, transitions, emissions, lengths=lengths[k], links=links, band=band, **ends)

    return jax.tree.map(lambda *rows: np.stack(rows), *map(one, range(PAIRS)))


def arguments_of(name, graph):
    """The options and the further arguments of a task."""
    batch = lattices(graph)
    slots = dp._lattice.grid_of(batch).slots
    uniforms = np.random.default_rng(0).random((PAIRS, 4, sum(SHAPE) + 1), np.float32).astype(float)
    return {
        "partials": ((tuple(range(len(batch.moves))),), ()),
        "posteriors": ((slots,), ()),
        "sample_paths": ((), (uniforms,)),
        "best_path": ((), ()),
    }[name]


@functools.cache
def by_scan(name, graph):
    options, more = arguments_of(name, graph)
    return scan(getattr(_tasks, name), options, lattices(graph), *more)


def by_kernel(kernel, name, graph, dtype):
    options, more = arguments_of(name, graph)
    return kernel(getattr(_tasks, name), options, *cast((lattices(graph), *more), dtype))


def assert_same_totals(found, expected, dtype):
    assert found.dtype == dtype and np.isfinite(expected).sum() > len(expected) / 2
    np.testing.assert_allclose(found, expected, rtol=TOLERANCE[dtype] / 100, atol=TOLERANCE[dtype], equal_nan=False)


def each_pair(graph):
    return [jax.tree.map(lambda a, k=k: a[k], lattices(graph)) for k in range(PAIRS)]


def matrices(graph, found):
    """The posteriors of matches, with a row and a column for the origin."""
    i, j = np.indices(np.add(SHAPE, 1)) - 1

    def matrix(lattice, *found):
        return dp.Posteriors(*found, dp._lattice.grid_of(lattice), lattice.moves).matched(i, j)

    return np.asarray(jax.jit(jax.vmap(matrix))(lattices(graph), *found))


@functools.cache
def match_matrices(graph):
    return matrices(graph, by_scan("posteriors", graph))


def cells_on(moves):
    moves = moves[moves >= 0]
    return moves, np.cumsum(moves != 1), np.cumsum(moves != 2)


@also_on_a_gpu
@pytest.mark.parametrize("graph", EACH_GRAPH)
def test_totals_and_derivatives(kernel, graph, dtype):
    expected, slopes = by_scan("partials", graph)
    assert_same_totals(kernel(_tasks.total, (), cast(lattices(graph), dtype)), expected, dtype)
    total, partials = by_kernel(kernel, "partials", graph, dtype)
    assert_same_totals(total, expected, dtype)
    weights = differentiated(tuple(range(len(lattices(graph).moves))), lattices(graph))
    for found, wanted, weight in zip(partials, slopes, weights, strict=True):
        np.testing.assert_allclose(weight * found, weight * wanted, *[TOLERANCE[dtype]] * 2, equal_nan=False)
        # The derivatives themselves, by tiny weights and zeros too, unless they are so large that they were capped.
        is_modest = wanted < 1e15
        np.testing.assert_allclose(found[is_modest], wanted[is_modest], *[TOLERANCE[dtype]] * 2)


@functools.cache
def lattices_that_share_x(kind):
    """Two groups, of which each has one x. The pairs have weights of their own, and some ys are copies of their x."""
    rng = np.random.default_rng(len(kind))
    groups = [(rng.integers(5, size=SHAPE[0]), n) for n in {"tiny": (1, 16), "sharp": (171, 90)}.get(kind, (171, 33))]
    batch = jax.tree.map(np.copy, lattices("three states"))
    (table,), (n, m) = batch.emissions[:1], batch.lengths
    for k in range(PAIRS):
        table.x[k], n[k] = groups[k % 2]
        m[k] = rng.integers(1, 4) if kind == "tiny" else rng.integers(60, 91)
        table.y[k] = table.y[k] if k % 3 else table.x[k, : SHAPE[1]]
        # "sharp" weights overflow a tile in float32, so that those pairs must be done again, one at a time.
        table.weights[k] = (rng.random((5, 7)) + np.eye(5, 7) * (1e4 if kind == "sharp" else 8)).astype(np.float32)
        own = np.where(np.eye(3), rng.uniform(0.3, 1, (3, 3)), 10 ** rng.uniform(-3, 0, (3, 3)))
        batch.transitions[k] = own.astype(np.float32)
        batch.start[k], batch.end[k] = rng.random((2, 3), np.float32)
    if kind == "zeros":
        batch.transitions[:, 1, 2] = table.weights[::2, 0, 1] = batch.start[::3, 1] = batch.end[::4, 2] = 0
        table.weights[1, 0, 0] = np.nan
    return batch


@functools.cache
def partials_by_scan(kind, options):
    return scan(_tasks.partials, options, lattices_that_share_x(kind))


@also_on_a_gpu
@pytest.mark.parametrize("kind", ["usual", "tiny", "zeros", "sharp"])
def test_a_pair_in_each_lane(kernel, kind, dtype):
    batch, options = lattices_that_share_x(kind), ((0, 1, 2),)
    expected, slopes = partials_by_scan(kind, options)
    total, partials = kernel(_tasks.partials, options, cast(batch, dtype))
    assert np.isfinite(expected).sum() >= PAIRS - 1
    for found in (total, kernel(_tasks.total, (), cast(batch, dtype))):
        np.testing.assert_allclose(found, expected, rtol=TOLERANCE[dtype] / 100, atol=TOLERANCE[dtype])
    for found, wanted in zip(partials, slopes, strict=True):
        np.testing.assert_allclose(found, wanted, *[TOLERANCE[dtype]] * 2)


@functools.cache
def mixed_lattices(kind, symbols):
    """No two share their x. Their last cells lie all over a few tiles, and at those tiles' corners."""
    rng = np.random.default_rng(len(kind))
    batch = jax.tree.map(lambda array: np.concatenate([array] * 3), lattices_that_share_x(kind))
    (table,), (n, m) = batch.emissions[:1], batch.lengths
    table.x[:] = rng.integers(symbols, size=table.x.shape)
    table.y[::3] = table.x[::3, : SHAPE[1]]
    n[:], m[:] = rng.choice([80, 81, 96, 97, 85, 90], len(n)), rng.choice([79, 80, 81, 84, 90], len(m))
    return batch, scan(_tasks.partials, ((0, 1, 2),), batch)


@pytest.mark.parametrize("kind, symbols", [("usual", 5), ("zeros", 5), ("sharp", 5), ("usual", 4), ("zeros", 3)])
def test_mixed_pairs_in_lanes(kernel, kind, symbols, dtype):
    """Up to four symbols, as DNA has, are laid out in another way."""
    batch, (expected, slopes) = mixed_lattices(kind, symbols)
    total, partials = kernel(_tasks.partials, ((0, 1, 2),), cast(batch, dtype))
    for found in (total, kernel(_tasks.total, (), cast(batch, dtype))):
        np.testing.assert_allclose(found, expected, rtol=TOLERANCE[dtype] / 100, atol=TOLERANCE[dtype])
    for found, wanted in zip(partials, slopes, strict=True):
        np.testing.assert_allclose(found, wanted, *[TOLERANCE[dtype]] * 2)


@pytest.mark.parametrize("symbols", [5, 4])
def test_mixed_pairs_do_take_the_lanes(symbols, dtype):
    count = _native.library(_native.engine("cpu")).jaxalign_pairs_in_lanes
    before = count()
    jax.block_until_ready(jax.vmap(_tasks.total)(cast(mixed_lattices("usual", symbols)[0], dtype)))
    assert count() - before >= 32


@also_on_a_gpu
@pytest.mark.parametrize("graph", EACH_GRAPH)
def test_posteriors(kernel, graph, dtype):
    total, *found = by_kernel(kernel, "posteriors", graph, dtype)
    expected, *wanted = by_scan("posteriors", graph)
    assert_same_totals(total, expected, dtype)
    for a, b in zip(found, wanted, strict=True):
        np.testing.assert_allclose(a, b, atol=TOLERANCE[dtype], equal_nan=False)


@also_on_a_gpu
@pytest.mark.parametrize("graph", EACH_GRAPH)
def test_sparse_matches(kernel, graph, dtype):
    threshold, tolerance = 0.02, TOLERANCE[dtype]
    found = kernel(_tasks.sparse_matches, (2000,), *cast((lattices(graph), np.full(PAIRS, threshold)), dtype))
    for matrix, count, i, j, values in zip(match_matrices(graph), *found[1:]):
        assert (matrix > threshold + tolerance).sum() <= count <= (matrix > threshold - tolerance).sum()
        assert (np.diff(i[:count] * 1000 + j[:count]) > 0).all() and (i[count:] == -1).all()
        np.testing.assert_allclose(values, matrix[i + 1, j + 1], atol=max(tolerance, 1e-6))


@functools.cache
def lattices_with_free_ends(matches):
    """Of the default aligner's graph. In turn the pairs are unrelated, alike, and so alike that a float overflows.

    Two have links of another form, one has tiny weights and one is invalid. Each such takes its group out of the lanes.
    """
    rng = np.random.default_rng(matches)
    moves = (0,) * matches + (1, 2) * 3
    lengths = [*LENGTHS, *rng.integers(30, np.add(SHAPE, 1), (3 * PAIRS - len(LENGTHS), 2)).tolist()]

    def one(k):
        n, m = lengths[k]
        x, y = (rng.integers(5, size=size) for size in SHAPE)
        if k % 3:
            y = np.where(rng.random(SHAPE[1]) < 0.1, y, np.roll(x, -rng.integers(30))[: SHAPE[1]])
        transitions = rng.uniform(0.02, 0.2, (len(moves),) * 2)
        if k not in (20, 21):
            inner, gaps = slice(matches + 4), slice(matches, matches + 4)
            transitions[:matches, gaps] = np.outer(rng.random(matches), rng.uniform(0.01, 0.05, 4))
            transitions[gaps, inner] = np.outer(rng.uniform(0.1, 0.5, 4), transitions[matches - 1, inner])
            transitions[gaps, gaps] += np.diag(rng.uniform(0.5, 0.95, 4))
        transitions[[-2, -1], [-2, -1]] = 1
        odds = {22: 1e-20, 23: -1}.get(k, 1) * np.where(np.eye(5), 80 if k % 3 == 2 else 20, 0.5) / matches
        emissions = [dp.Table(odds * rng.uniform(0.5, 1, (5, 5)), x, y) for _ in range(matches)]
        for kind in range(3):
            links = [np.isin(np.arange(size + 1), (0, end)) | (kind < 2) for size, end in zip(SHAPE, (n, m))]
            of_x, of_y = (rng.uniform(0.7, 1.3, (size, 1)) for size in SHAPE)
            emissions += [dp.Vectors(1.0 * links[0][:, None], of_y), dp.Vectors(of_x, 1.0 * links[1][:, None])]
        ends = {"start": rng.random(len(moves)), "end": rng.random(len(moves))}
        return dp.Lattice(moves, transitions, emissions, lengths=(n, m), **ends)

    return cast(jax.tree.map(lambda *rows: np.stack(rows), *map(one, range(len(lengths)))), "float32")


THRESHOLDS = np.where(np.arange(3 * PAIRS) % 10 == 5, 2, 0.02).astype(np.float32)


@functools.cache
def likely_matches_by_scan(matches):
    arguments = cast((lattices_with_free_ends(matches), THRESHOLDS - 0.001), "float64")
    optimised = jax.jit(compiled_scan(_tasks.sparse_matches, (2000,)), compiler_options=OPTIMISED)
    return jax.tree.map(np.asarray, optimised(*arguments))


@also_on_a_gpu
@pytest.mark.parametrize("matches", [pytest.param(1, marks=pytest.mark.slow), 4])
def test_likely_matches_with_a_pair_in_each_lane(kernel, matches):
    totals, *found = kernel(_tasks.sparse_matches, (2000,), lattices_with_free_ends(matches), THRESHOLDS)
    expected_totals, *expected = likely_matches_by_scan(matches)
    np.testing.assert_allclose(totals, expected_totals, rtol=1e-6, atol=1e-4)
    assert np.isnan(totals[23]) and totals[~np.isnan(totals)].max() > 89

    def matrix(count, i, j, posteriors):
        dense = np.zeros(SHAPE)
        dense[i[:count], j[:count]] = posteriors[:count]
        assert (np.diff(i[:count] * 1000 + j[:count]) > 0).all() and (i[count:] == -1).all()
        return dense

    for own, wanted in zip(map(matrix, *found), map(matrix, *expected), strict=True):
        is_clear = abs(wanted - 0.02) > 3e-4
        np.testing.assert_allclose(own[is_clear], np.where(wanted > 0.02, wanted, 0)[is_clear], atol=2e-4)


@pytest.mark.parametrize("graph", EACH_GRAPH)
def test_decoding(kernel, graph, dtype):
    """Equally good alignments may differ, so it is their expected accuracy that is compared."""
    expected = decoded_by_scan(graph)
    found = kernel(_tasks.decode, (), *cast((lattices(graph), np.full(PAIRS, 0.4)), dtype))
    of_states = np.array(lattices(graph).moves)
    for k, matrix in enumerate(match_matrices(graph)):
        deleted, inserted = (np.r_[0, expected[side][k][:, of_states == 3 - side].sum(1)] for side in (1, 2))

        def accuracy(moves, matrix=matrix, deleted=deleted, inserted=inserted):
            moves, i, j = cells_on(moves)
            return np.choose(moves, [matrix[i, j], 0.4 * inserted[j], 0.4 * deleted[i]]).sum(), i[-1:], j[-1:]

        np.testing.assert_allclose(np.r_[accuracy(found[3][k])], np.r_[accuracy(expected[3][k])], atol=TOLERANCE[dtype])
        moves, i, j = cells_on(found[3][k])
        np.testing.assert_allclose(found[4][k][i - 1][moves == 0], matrix[i, j][moves == 0], atol=TOLERANCE[dtype])


@functools.cache
def decoded_by_scan(graph):
    return scan(_tasks.decode, (), lattices(graph), np.full(PAIRS, 0.4))


def log_weight_of_states(lattice, states):
    states = states[states >= 0]
    if not len(states):
        return np.log(lattice.empty) if not sum(lattice.lengths) else -np.inf
    _, i, j = cells_on(np.array(lattice.moves)[states])
    assert (i[-1], j[-1]) == lattice.lengths and np.array(lattice.links)[states[:-1], states[1:]].all()
    if lattice.band is not None:
        assert ((lattice.band._first[i // 16] <= j) & (j < lattice.band._stop[i // 16])).all()
    weights = [lattice.start[states[0]], *lattice.transitions[states[:-1], states[1:]], lattice.end[states[-1]]]
    for state, row, column in zip(states, i, j):
        if emission := lattice.emissions[state]:
            x = emission.x[row - (lattice.moves[state] != 1)]
            y = emission.y[column - (lattice.moves[state] != 2)]
            weights.append(emission.weights[x, y] if isinstance(emission, dp.Table) else x @ y)
    return np.log(weights).sum()


@pytest.mark.filterwarnings("ignore:divide by zero")
@also_on_a_gpu
@pytest.mark.parametrize("graph", EACH_GRAPH)
def test_best_paths(kernel, graph, dtype):
    expected, own_paths = by_scan("best_path", graph)
    total, paths = by_kernel(kernel, "best_path", graph, dtype)
    assert_same_totals(total, expected, dtype)
    for states in (paths, own_paths):
        weights = np.array(list(map(log_weight_of_states, each_pair(graph), states)), dtype)
        assert_same_totals(weights, expected, dtype)


@pytest.mark.parametrize("graph", EACH_GRAPH)
def test_the_same_uniforms_draw_the_same_paths(kernel, graph, dtype):
    differs = (by_kernel(kernel, "sample_paths", graph, dtype)[1] != by_scan("sample_paths", graph)[1]).any(2)
    assert differs.sum() <= (dtype == "float32")  # where a uniform can fall within a rounding error of a boundary


@pytest.mark.parametrize("graph", GRAPHS[1:3])
def test_extents(kernel, graph):
    arguments = (lattices(graph), np.full(PAIRS, 1e-6))
    for found, expected in zip(kernel(_tasks.extent, (), *arguments)[1:], scan(_tasks.extent, (), *arguments)[1:]):
        np.testing.assert_array_equal(found, expected)


def test_the_scans_sparse_matches_are_the_kernels(kernel):
    arguments = (lattices(GRAPHS[1]), np.full(PAIRS, 0.02))
    for found, expected in zip(*(run(_tasks.sparse_matches, (150,), *arguments) for run in (kernel, scan))):
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_matrices_of_scores_with_many_ties(kernel, dtype):
    rng = np.random.default_rng(0)
    for graph in GRAPHS[:2]:
        grid = dp._lattice.grid_of(lattices(graph))
        scores = [
            rng.integers(-2, 3, (PAIRS, *shape)).astype(dtype) for shape in ((grid.slots, 16), SHAPE[:1], SHAPE[1:])
        ]
        for found, expected in zip(*(run(_tasks.best_matching, (), grid, *scores) for run in (kernel, scan))):
            np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("size", [2, 7, 25])
def test_chops(kernel, size, dtype):
    rng = np.random.default_rng(size)

    def one(lengths):
        tables = rng.random((4, size, size)) * 0.6 ** np.add.outer(range(size), range(size))
        matches = dp.Table(rng.gamma(0.5, 6, (4, 4)), rng.integers(4, size=SHAPE[0]), rng.integers(4, size=SHAPE[1]))
        return dp.ChopLattice(*tables, rng.uniform(0.25, 0.95), matches, lengths=lengths)

    batch = jax.tree.map(lambda *rows: np.stack(rows), *map(one, LENGTHS))
    assert_same_totals(kernel(chop_total, (), cast(batch, dtype)), scan(chop_total, (), batch), dtype)


FAULTS = {
    "a negative transition": (lambda lattice: lattice.transitions, (0, 1), -0.1),
    "an infinite end": (lambda lattice: lattice.end, 0, np.inf),
    "a negative emission": (lambda lattice: lattice.emissions[0].weights, (slice(None), 2), -1),
    "an emission of NaN": (lambda lattice: lattice.emissions[0].weights, (slice(None), 2), np.nan),
    "a symbol beyond the table": (lambda lattice: lattice.emissions[0].x, 100, 5),
    "a negative symbol": (lambda lattice: lattice.emissions[0].y, 0, -1),
    "a length beyond the padding": (lambda lattice: lattice.lengths[0], (), 172),
    "a negative length": (lambda lattice: lattice.lengths[1], (), -1),
    "a band for other lengths": (lambda lattice: lattice.band._lengths, 0, 170),
    "a band that runs backwards": (lambda lattice: lattice.band._first, 5, -7),
    "a band that leaves the matrix": (lambda lattice: lattice.band._stop, 3, 2**31 - 1),
}


@functools.cache
def faulty_lattices():
    """The first has no fault."""
    batch = jax.tree.map(lambda a: np.repeat(a[6:7], 1 + len(FAULTS), 0), lattices(GRAPHS[1]))
    for k, (array_of, place, value) in enumerate(FAULTS.values(), 1):
        array_of(batch)[(k, *place) if isinstance(place, tuple) else (k, place)] = value
    return batch


@pytest.mark.parametrize("name", ["partials", "posteriors", "best_path"])
def test_bad_values_give_nan_on_both_engines(kernel, name):
    for run in (kernel, scan):
        for array in jax.tree.leaves(run(getattr(_tasks, name), arguments_of(name, GRAPHS[1])[0], faulty_lattices())):
            is_void = (array == -1 if array.dtype == np.int32 else np.isnan(array)).reshape(len(array), -1).all(1)
            assert dict(zip(["none", *FAULTS], is_void)) == {"none": False} | dict.fromkeys(FAULTS, True)


def test_states_too_far_apart_for_float64_give_nan_and_no_wrong_posterior(kernel):
    """Matches are far heavier than deletions, but the only way to the end is by deleting."""
    transitions = np.array([[0.3, 1e-12, 0.1], [0, 0.4, 1e-18], [0, 1e-14, 1e-20]])
    lattice = jax.tree.map(lambda a: a[6:7], lattices(GRAPHS[0]))
    lattice = eqx.tree_at(lambda lattice: lattice.transitions, lattice, transitions[None])
    x_states = kernel(_tasks.posteriors, (0,), lattice)[1]
    assert np.isnan(x_states).all() or np.allclose(x_states, scan(_tasks.posteriors, (0,), lattice)[1])


@pytest.mark.parametrize(("processes", "states"), [(1, 4), (3, 20), (2, 5)])
def test_pruning(kernel, processes, states, dtype):
    rng = np.random.default_rng(states)

    def one(decades):
        parents = np.array([*(rng.integers(node + 1, min(node + 9, 60)) for node in range(59)), -1], np.int32)
        tips = rng.permutation(60)[:25].astype(np.int32)
        root, table = rng.random((processes, states)), rng.random((7, states))
        matrices = 10 ** (-decades * rng.random((60, processes, states, states)))
        padding = (0, 70)  # whole blocks of it, which the kernel computes only once
        symbols = np.pad(rng.integers(-1, 7, (25, 37), np.int32), [(0, 0), padding], constant_values=-1)
        weights = np.pad(rng.integers(3, size=37) / 1, padding)
        return _pruning.Pruning(parents, tips, root, matrices, table, symbols, weights)

    batch = jax.tree.map(lambda *rows: np.stack(rows), *map(one, (1, 4, 12)))
    for task, options in ((_pruning.pruning, (3,)), (_node_posteriors, ())):
        for a, b in zip(kernel(task, options, cast(batch, dtype)), scan(task, options, batch), strict=True):
            np.testing.assert_allclose(a, b, rtol=TOLERANCE[dtype], atol=1e-12, equal_nan=False)


def test_chains_with_many_ties(kernel, dtype):
    rng = np.random.default_rng(0)
    arguments = rng.integers(-2, 103, (8, 100), np.int32), rng.integers(-1, 4, (8, 100)).astype(dtype)
    for found, expected in zip(*(run(best_chain, (), *arguments) for run in (kernel, scan))):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("size", [400, 4000])
def test_large_entries_of_a_product(kernel, size, dtype):
    """In whole numbers, so that the order of a sum decides nothing. The smaller size has no room for all the rows."""
    rng = np.random.default_rng(0)
    dense = rng.integers(1, 4, (2, 50, 50)) * (rng.random((2, 50, 50)) < 0.1)
    a, b = (
        Compressed(
            own.indptr, np.pad(own.indices, (0, size - own.nnz)), np.pad(own.data, (0, size - own.nnz)).astype(dtype)
        )
        for own in map(sparse.csr_array, dense)
    )
    first_columns, least = rng.integers(20, size=50, dtype=np.int32), rng.integers(-1, 3, 50).astype(dtype)
    arguments = jax.tree.map(lambda array: array[None], (a, b, first_columns, least))
    found = kernel(large_entries, (), *arguments)
    for own, expected in zip(found, scan(large_entries, (), *arguments), strict=True):
        np.testing.assert_array_equal(own, expected)
    done, counts, columns, values = (own[0] for own in found)
    product = (dense[0] @ dense[1])[:done]
    i, j = np.nonzero((product > least[:done, None].clip(0)) & (np.arange(50)[None] >= first_columns[:done, None]))
    assert (done == 50) == (size == 4000) and counts.tolist() == np.bincount(i, minlength=50).tolist()
    assert columns[: len(j)].tolist() == j.tolist() and values[: len(j)].tolist() == product[i, j].tolist()


@functools.cache
def lattices_in_logs():
    """The last pair has an invalid weight, and the one before is impossible."""
    rng = np.random.default_rng(0)
    links = rng.random((7, 7)) < np.array([1, 0.8, 0.7, 0.4, 0.4, 0.2, 0.1])[None]
    graph = Graph(tuple(map(dp.Move, (0, 1, 2, 0, 1, 2, 0))), tuple(map(tuple, links.tolist())), ((0, 3, 6), (1, 3)))
    lengths = np.array([*LENGTHS, (30, 40), (30, 40)], np.int32)
    rows, columns = np.add(SHAPE, 1)
    shapes = (7,), (7, 7), (7,), (), (rows, 7), (columns, 7), (rows, columns), (rows, columns)

    def random(sizes):
        arrays = [rng.normal(size=(len(lengths), *shape)) for shape in shapes]
        arrays = [array * sizes.reshape(-1, *[1] * (array.ndim - 1)) for array in arrays]
        return LogWeights(*arrays[:6], tuple(arrays[6:]))

    weights = random(np.resize([1, 8], len(lengths)))
    weights.tables[1][rng.random(weights.tables[1].shape) < 0.05] = -np.inf
    weights.end[-2], weights.tables[0][-1, 20, 20] = -np.inf, np.nan
    return graph, lengths, weights, random(np.ones(len(lengths)))


def task_in_logs(name, dtype):
    """With its options and its arguments, which are rounded to `dtype`."""
    graph, lengths, weights, direction = lattices_in_logs()
    task, more = {
        "log_counts": (_log_sums.log_counts_task, ()),
        "count_changes": (_log_sums.count_changes_task, (direction,)),
        "log_best_path": (_log_paths.best_path, ()),
        "log_sample_paths": (
            _log_paths.sample_paths,
            (np.random.default_rng(1).random((len(lengths), 2, sum(SHAPE) + 1)),),
        ),
    }[name]
    return task, (graph,), cast((lengths, weights, *more), dtype)


@functools.cache
def in_logs_by_scan(name, dtype):
    task, options, arguments = task_in_logs(name, dtype)
    return scan(task, options, *cast(arguments, "float64"))


@pytest.mark.parametrize("name", ["log_counts", "count_changes", "log_best_path", "log_sample_paths"])
def test_the_sweep_in_logarithms(kernel, dtype, name):
    task, options, arguments = task_in_logs(name, dtype)
    found, expected = kernel(task, options, *arguments), in_logs_by_scan(name, dtype)
    if name == "count_changes":  # The scan's are not defined for the invalid pair.
        assert np.isnan(found[1].start[-1]).all()
        found, expected = jax.tree.map(lambda array: array[:-1], (found, expected))
    # A count's change is a sum of terms of either sign, which cancel.
    tolerance = TOLERANCE[dtype] * (5 if name == "count_changes" else 1)
    for own, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(own, other, rtol=tolerance, atol=tolerance)
    if name == "log_counts":
        np.testing.assert_array_equal(kernel(_log_sums.log_total_task, options, *arguments), found[0])
