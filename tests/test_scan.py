"""Whole jobs give the same answers without the kernel, as on a machine with no C++ compiler."""

import jax
import numpy as np
import pytest
from engines import on_the_scan

import jaxalign as ja


def test_a_family():
    truth = (
        "ACGTTGCAACGGATTACAGGCTTAACGTCAGTCCATGAGT",
        "ACGTTGCAATGGATT---GGCTTAACGTCAGTCCATGAGT",
        "ACCTTGCAACGGATT---GGCTTAACGTCTGTCCATGAGT",
        "ACGTTGCAACGGATTACAGGCTAAACG--AGTCCATGACT",
    )
    sequences = [row.replace("-", "") for row in truth]
    by_kernel = ja.msa.align_by_default(sequences).alignment
    with on_the_scan():
        by_scan = ja.msa.align_by_default(sequences).alignment
    assert by_scan.rows == by_kernel.rows and ja.compare(ja.Alignment(truth), by_scan).f1 > 0.97
    np.testing.assert_allclose(by_scan.confidence, by_kernel.confidence, atol=1e-3, equal_nan=False)


@pytest.mark.slow  # tests/phylo/test_chain.py compares the engines' moves
def test_the_sampler_on_a_tree():
    """Both engines turn the same random numbers into the same paths, so whole chains agree."""
    model = ja.Model(ja.TKF91(0.5, 1.0), ja.K80(3.0))
    tree = ja.Tree([3, 3, 4, 4, -1], [0.2, 0.4, 0.15, 0.25, 0], ["a", "b", "c", "x", "root"])

    def histories():
        sequences = ["ACGTGCA", "ACTTG", "ACGTTGCA"]
        return ja.phylo.sample_alignments(jax.random.key(0), model, sequences, tree, 20, chains=1, burn_in=0).histories

    by_kernel = histories()
    with on_the_scan():
        by_scan = histories()
    assert by_scan == by_kernel and len(set(by_scan)) > 10
