"""Indel parameters from a multiple alignment and its tree, by simulation."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from jaxtyping import Float

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import progress
from jaxalign.data._conversion import AlignmentLike, TreeLike, as_alignment
from jaxalign.data._tips import matched
from jaxalign.data._tree import as_tree
from jaxalign.estimation.sparta._abc import abc_search
from jaxalign.estimation.sparta._golden import golden_search
from jaxalign.estimation.sparta._simulated_gaps import Found, Gaps, Table, indel_of, whitener
from jaxalign.models.indel._general import GeneralIndel
from jaxalign.sim._statistics import GapStatistics

MAX_LENGTH = 50
_REPLICATES = 1000
_SHAPES = {"zipf": ["zipf_a"], "geometric": ["ext"], "choose": []}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class SpartaFit:
    """What `sparta` found. `io.save_fit` stores one, without `simulated` and `samples`.

    Attributes:
        indel: the process at the estimates, for `sim.simulate`.
        estimates: `indel_rate` (or `ins_rate` and `del_rate`), `zipf_a` (or `ext`) and `root_length`. NaN for what
            cannot be estimated. Under ABC they are posterior medians.
        standard_errors: NaN for what is fixed or at a bound. Under ABC they are posterior standard deviations.
        intervals: under ABC, the central 95% of each posterior.
        length_laws: the posterior probability of each law, if ABC chose between them.
        distance: the Mahalanobis distance of `observed` from `simulated`.
        p_value: the paper's, from chi-squared with four degrees of freedom. Small if the model fits badly.
        bootstrap_p_value: the share of simulated alignments that, fitted in their turn, are fitted as badly.
        notes: what to know before trusting the estimates.
        converged: whether the search ended by itself.
        observed: the statistics of the alignment.
        simulated: the statistics of 1,000 alignments simulated at the estimates.
        samples: under ABC, draws from the posterior.
    """

    indel: GeneralIndel
    estimates: dict[str, float]
    standard_errors: dict[str, float]
    intervals: dict[str, tuple[float, ...]]
    length_laws: dict[str, float]
    distance: float
    p_value: float
    bootstrap_p_value: float
    converged: bool
    notes: list[str]
    observed: GapStatistics
    simulated: Float[np.ndarray, "simulations 5"] | None = dataclasses.field(default=None, repr=False)
    samples: dict[str, np.ndarray] = dataclasses.field(default_factory=dict, repr=False)


def _assessed(gaps: Gaps, found: Found, free: list[str]) -> tuple[Table, float, float, dict[str, float]]:
    """Near the estimates the statistics are linear in the parameters, so that fitting again is a projection."""
    progress("checking the fit")
    table = gaps.simulate(found.values, _REPLICATES, 1)
    if len(table := table[~np.isnan(table).any(1)]) < _REPLICATES / 2:
        raise InputError("these values give alignments many times as long as this one; check them, and the tree")
    offsets, slopes = (
        np.vstack([gaps.observed, table]) - table.mean(0),
        gaps.slopes(found.values, free, _REPLICATES // 2, 1),
    )
    white, white_five = whitener(table), whitener(table[:, :5])
    changes = offsets @ white.T @ np.linalg.pinv(white @ slopes).T
    misfits = (((offsets - changes @ slopes.T)[:, :5] @ white_five.T) ** 2).sum(1)
    distance, errors = float(np.linalg.norm(white_five @ offsets[0, :5])), dict(zip(free, changes[1:].std(0).tolist()))
    return table[:, :5], distance, float((misfits >= misfits[0] - 1e-9).mean()), errors


def sparta(
    alignment: AlignmentLike,
    tree: TreeLike,
    *,
    search: Literal["golden", "abc"] = "golden",
    simulations: int | None = None,
    lengths: Literal["zipf", "geometric", "choose"] = "zipf",
    separate_rates: bool = False,
    max_length: int = MAX_LENGTH,
    fixed: Mapping[str, float] | None = None,
    seed: int = 0,
) -> SpartaFit:
    """SPARTA (Levy Karin et al. 2015): the parameters whose simulated alignments have gaps like these. Host.

    Args:
        alignment: of a family.
        tree: with the length of every branch.
        separate_rates: fit insertions and deletions apart.
        seed: for whatever is drawn at random.
        search: "golden" is the paper's. "abc" gives a posterior, and allows `lengths` and `separate_rates`.
        simulations: for "golden", at each point (100); for "abc", in its last round (15,000).
        lengths: the law of indel lengths, or "choose" to weigh the two against each other.
        max_length: of an indel, under Zipf's law.
        fixed: values that are not estimated, by the names in `SpartaFit.estimates`.

    Returns:
        A `SpartaFit`.

    Raises:
        InputError: if the names do not match, or the tree lacks lengths.
    """
    from scipy.special import chdtrc

    if search not in ("golden", "abc") or lengths not in _SHAPES:
        raise InputError(f"search must be golden or abc, and lengths one of {', '.join(_SHAPES)}")
    if search == "golden" and (lengths != "zipf" or separate_rates):
        raise InputError("separate rates and other length laws need `search='abc'`")
    least, usual = (10, 100) if search == "golden" else (2000, 15_000)
    if (simulations := usual if simulations is None else simulations) < least:
        raise InputError(f"this search needs at least {least} simulations, not {simulations}")
    rates, fixed = ["ins_rate", "del_rate"] if separate_rates else ["indel_rate"], dict(fixed or {})
    for name, value in fixed.items():
        if name not in (known := [*rates, *_SHAPES[lengths], "root_length"]) or not 0 <= value < 2**30:
            raise InputError(f"cannot fix {name} at {value}; fix {', '.join(known)}, at values that are not negative")
    if len((alignment := as_alignment(alignment)).rows) < 2 or not alignment.present.any():
        raise InputError("this needs an alignment of two sequences or more, with some residues")
    gaps = Gaps(alignment, as_tree(matched(tree, alignment.names)), max_length, seed)

    notes, unknown = [], []
    if not gaps.observed[1] and not any(fixed.get(rate) for rate in rates):
        shape = {"ext": 0.5} if lengths == "geometric" else {"zipf_a": 1.55}
        values: dict[str, Any] = dict.fromkeys(rates, 0.0) | shape | {"root_length": gaps.columns} | fixed
        found, unknown = Found(values, tuple(values), True), [name for name in shape if name not in fixed]
        notes.append("the alignment has no gaps, so the rate is zero and the length law cannot be estimated")
    elif not gaps.tree_length:
        raise InputError("the tree has length 0, so it cannot explain any gap; give its branch lengths")
    else:
        laws: Any = ("zipf", "geometric") if lengths == "choose" else (lengths,)
        found = (
            golden_search(gaps, fixed, simulations)
            if search == "golden"
            else abc_search(gaps, laws, separate_rates, fixed, simulations)
        )
        notes += [f"at the end of its range: {name}" for name in found.at_bound]
        notes += [] if found.converged else ["the search did not settle; use more simulations"]

    values = found.values | {"root_length": round(found.values["root_length"])}
    free = [name for name in values if name not in (*fixed, *found.at_bound)]
    table, distance, bootstrap, errors = _assessed(gaps, found._replace(values=values), free)
    errors |= {name: float(draws.std()) for name, draws in found.samples.items()}
    if bootstrap < 0.01:
        notes.append("the model does not reproduce these gaps, so the estimates and their errors are rough")
    return SpartaFit(
        indel=indel_of(values, max_length),
        estimates=values | dict.fromkeys(unknown, np.nan),
        standard_errors={name: errors.get(name, np.nan) for name in values},
        intervals={name: tuple(np.quantile(draws, (0.025, 0.975)).tolist()) for name, draws in found.samples.items()},
        length_laws=dict(found.length_laws),
        distance=distance,
        p_value=float(chdtrc(4, distance**2)),
        bootstrap_p_value=bootstrap,
        converged=found.converged,
        notes=notes,
        observed=GapStatistics(*gaps.observed[:5].tolist()),
        simulated=table,
        samples=dict(found.samples),
    )
