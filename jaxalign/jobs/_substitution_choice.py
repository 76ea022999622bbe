"""Choosing the substitution model by the BIC of a first alignment."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from jaxalign._runtime._messages import log, progress
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._alphabet import DNA, PROTEIN
from jaxalign.data._findings import Candidate
from jaxalign.estimation._choice import ModelChoice
from jaxalign.estimation.trees._on_tree import fit_alignment
from jaxalign.jobs._site_rates import judged_rows, largest, with_gamma_rates
from jaxalign.models._catalogue import named_substitution
from jaxalign.models._parameters import named_parameters
from jaxalign.msa.screen._screening import Screened

# More profiles than ten would make the chain that follows too slow to be chosen unasked.
_CANDIDATES = {DNA: ("jc69", "k80", "f81", "hky85", "gtr"), PROTEIN: ("lg+c10", "lg4x", "lg", "q.pfam", "wag", "jtt")}
_TOLERANCE = 0.05  # nats


def _candidate(name: str, choice: ModelChoice, families: Sequence[Screened]) -> Candidate:
    """Each family's branch lengths and parameters are fitted. Frequencies that are counted count as parameters."""
    log_likelihood, parameters, columns = 0.0, 0, 0
    for family in families:
        start = choice.fit_start(family.members.alphabet, family.members.sequences.strings())
        substitution = start.model._stand_in().substitution
        held = {name: own for name, own in named_parameters(substitution).items() if name in start.fixed}
        alignment, tree = judged_rows(family)
        found = fit_alignment(
            substitution, alignment, tree, fit_branches=True, fixed=held, tolerance=_TOLERANCE, standard_errors=False
        )
        log_likelihood += found.log_likelihood
        parameters += found.num_parameters + sum(np.size(own.value) - 1 for own in held.values())
        columns += alignment.num_columns
    return Candidate(name, log_likelihood, parameters, parameters * math.log(columns) - 2 * log_likelihood)


def with_best_substitution(
    choice: ModelChoice, families: Sequence[Screened], *, equal_rates: bool
) -> tuple[ModelChoice, list[Screened]]:
    """If the user has asked for that. The families are of one alphabet, and their findings get the table."""
    if not choice.chooses_substitution:
        return choice, list(families)
    choice = dataclasses.replace(choice, chooses_substitution=False)
    if not (names := _CANDIDATES.get(families[0].members.alphabet)):
        log.info("codons have only one substitution model, so there is none to choose")
        return choice, list(families)
    progress("choosing the substitution model")
    judged = largest(families)
    for family in judged:
        judged_rows(family)  # The threads would each make the family's tree.

    def named(name: str) -> ModelChoice:
        return dataclasses.replace(choice, substitution=named_substitution(name))

    def scored(name: str) -> Candidate:
        return _candidate(name, with_gamma_rates(dataclasses.replace(named(name), values={}), equal_rates), judged)

    table = sorted(parallel_map(scored, names), key=lambda candidate: candidate.bic)
    others = ", ".join(f"{own.name} +{own.bic - table[0].bic:.1f}" for own in table[1:])
    log.info("the substitution model is %s, whose BIC on a first alignment is the lowest: %s", table[0].name, others)
    return named(table[0].name), [
        dataclasses.replace(own, start=own.alignment, findings=dataclasses.replace(own.findings, candidates=table))
        for own in families
    ]
