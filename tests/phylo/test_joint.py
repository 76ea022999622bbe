"""Several genes on one tree."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from frequencies import assert_means, assert_shares, exponential, rooted_trees, subtrees
from strings import AT_THE_ROOT, EXT, MEAN_BRANCH, RATE, ROOT_LENGTH, STRINGS, by_any_path

import jaxalign as ja
from jaxalign.io._newick import parse_tree
from jaxalign.mcmc._chain import MOVES, swept
from jaxalign.mcmc._joint import JointSampler
from jaxalign.mcmc._target import PRIOR_WIDTH
from jaxalign.phylo.joint._matching import species_of_rows

TINY = [["RYR", "RY", "YY"], ["YR", "RYR", "RYR"]]
TREE = "(((a:0.1,b:0.1):0.15,c:0.2):0.1,((d:0.1,e:0.1):0.15,f:0.2):0.1);"
OTHER_TREE = "(((a:0.1,c:0.1):0.15,b:0.2):0.1,((d:0.1,e:0.1):0.15,f:0.2):0.1);"
DNA, PROTEINS = ja.Model(ja.RS07(0.03, 0.5), ja.JC69()), ja.Model(ja.RS07(0.03, 0.5), ja.LG())


def weights_of_tiny_genes():
    """For each rooted tree of three tips and each log rate of the first gene. The second has the inverse rate.

    The genes share each length, so a branch is a matrix between pairs of strings. That is kept as a sum over lengths.
    """
    nodes, shares = np.polynomial.laguerre.laggauss(5)
    logs, of_logs = np.polynomial.hermite_e.hermegauss(13)
    logs = logs * PRIOR_WIDTH / np.sqrt(2)

    def of_gene(gene, rate, tree):
        """By the lengths above the two sisters, above their parent and above the third tip."""
        matrices = np.array([by_any_path((MEAN_BRANCH * node * rate,), (1.0,)) for node in nodes])
        sisters, third = sorted(tree, key=lambda part: isinstance(part, int))
        a, b, c = (matrices[:, :, STRINGS.index(tuple(map("RY".index, gene[tip])))] for tip in (*sisters, third))
        return np.einsum("r,lr,krs,is,js->ijkl", AT_THE_ROOT, c, matrices, a, b, optimize=True)

    def weight(tree, log):
        both = of_gene(TINY[0], np.exp(log), tree) * of_gene(TINY[1], np.exp(-log), tree)
        return np.einsum("ijkl,i,j,k,l", both, *[shares] * 4)

    return logs, {tree: of_logs * [weight(tree, log) for log in logs] for tree in rooted_trees(range(3))}


@pytest.mark.parametrize("count", [8000, pytest.param(100_000, marks=pytest.mark.slow)])
def test_two_tiny_genes_against_enumeration(count):
    model = ja.Model(ja.RS07(RATE, EXT), ja.JC69())
    settings = {"fixed": ["rate", "ext"], "length_prior": exponential, "root_length": ROOT_LENGTH, "capacity": 64}
    sampler = JointSampler([[ja.phylo.Chain(model, gene, **settings) for gene in TINY]], [1, 2])
    tree = ja.Tree([3, 3, 4, 4, -1], [MEAN_BRANCH] * 5, ["1", "2", "3", "", ""])
    starts = [ja.Alignment([own.ljust(3, "-") for own in gene]) for gene in TINY]
    start = sampler.start_together((0,), tree, starts, np.ones(2)).draw
    target = sampler.target_of(start.paths.shape[-1])

    def step(draw, key):
        draw = swept(key, target, MOVES, 100, draw)
        return draw, (draw.parents, (draw.parameters[0] - draw.parameters[1]) / 2)

    _, draws = jax.lax.scan(step, start, jax.random.split(jax.random.key(0), count + 200))
    parents, drawn_logs = (np.asarray(own[200:]) for own in draws)
    logs, weights = weights_of_tiny_genes()
    by_log = sum(weights.values())
    probabilities = {own: weight.sum() / by_log.sum() for own, weight in weights.items()}
    assert_shares([subtrees(own)[own.argmin()] for own in parents], probabilities)
    assert_means(np.transpose([drawn_logs + 2, drawn_logs**2]), np.array([logs + 2, logs**2]) @ by_log / by_log.sum())


@pytest.mark.parametrize(("length_prior", "expected"), [(None, -2), (exponential, 0)], ids=["default", "own"])
def test_only_the_default_prior_keeps_the_root_near_a_node(length_prior, expected):
    """The root slides along the branch of the third tip, by twice 0.15 of the mean length."""
    sampler = JointSampler([[ja.phylo.Chain(DNA, gene, length_prior=length_prior) for gene in TINY]], [1, 2])
    target, parents = sampler.target_of(64), jnp.array([3, 3, 4, 4, -1], jnp.int32)
    near, far = (jnp.array([0.1, 0.1, 0.2 - distance, distance, 0]) for distance in (0.01, 0.04))
    change = target.log_length_prior(far, parents) - target.log_length_prior(near, parents)
    assert change == pytest.approx(expected, abs=1e-6)
    assert ("root" in target.priors()) == (length_prior is None)


def simulated(seed, model, newick, rate=1):
    tree = parse_tree(newick, "")
    rows = ja.sim.simulate(jax.random.key(seed), model, ja.Tree(tree.parents, rate * tree.lengths, tree.names), 150)
    return dict(zip(rows.names, rows.sequences))


def test_genes_that_differ_in_alphabet_rate_species_and_tree():
    genes = [simulated(0, PROTEINS, TREE, 2), simulated(1, DNA, TREE, 0.5), simulated(2, PROTEINS, TREE)]
    genes.append(simulated(3, PROTEINS, OTHER_TREE))
    del genes[2]["e"]
    genes[1] = dict(reversed(genes[1].items()))
    found = ja.phylo.sample_trees(
        jax.random.key(0), [PROTEINS, DNA, PROTEINS, PROTEINS], genes, 8, chains=2, max_sweeps=100
    )
    assert found.support_of("a,b,c").value == found.support_of("d,e").value == 1
    np.testing.assert_allclose([gene.rate for gene in found.genes], [2, 0.5, 1, 1], rtol=0.3)
    assert found.votes["a", "b"] == (("gene 1", "gene 2", "gene 3"), ("gene 4",))
    assert found.votes["d", "e"] == (("gene 1", "gene 2", "gene 4"), ())
    assert found.conflicts == ["the genes conflict on the split ('a', 'b'): 3 for, 1 against"]
    for gene, given in zip(found.genes, genes):
        for alignment in (gene.alignment, *gene.alignments):
            assert list(zip(alignment.names, alignment.sequences)) == list(given.items())
    assert {"protein.rate", "dna.rate"} <= found.estimates.keys()


@pytest.mark.parametrize("name", ["Homo_sapien", "homo sapiens", "Homo_spaiens", "Homo_sapiens_"])
def test_a_misspelt_name_gets_its_near_match(name):
    usual = ["Homo_sapiens", "Mus", "Gallus"]
    with pytest.raises(ja.InputError, match=f"only z has '{name}', and it lacks 'Homo_sapiens'"):
        species_of_rows({"x": usual, "z": [name, "Mus", "Gallus"], "y": usual})


@pytest.mark.parametrize("names", [("strain1", "strain2"), ("Mus", "Sus"), ("Pan_paniscus", "Pan_troglodytes")])
def test_names_that_differ_on_purpose(names):
    genes = {gene: ["first", "second", name] for gene, name in zip("xy", names)}
    assert species_of_rows(genes) == genes


def test_headers_that_go_on_to_name_the_gene():
    assert species_of_rows({gene: [f"cat {gene}", f"dog {gene}"] for gene in "xy"}) == {
        own: ["cat", "dog"] for own in "xy"
    }
    with pytest.raises(ja.InputError, match="shares no two names"):
        species_of_rows({gene: [f"cat_{gene}", f"dog_{gene}"] for gene in ("cox1", "nad5")})
