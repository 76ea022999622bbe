"""What the commands that run chains on trees share."""

import shlex
from collections.abc import Sequence

from jaxalign import __version__
from jaxalign._runtime._messages import log
from jaxalign.cli import _console, _options
from jaxalign.cli._parsing import screen_options
from jaxalign.io._text import label_of
from jaxalign.io.stored._json import FORMAT
from jaxalign.mcmc._joint import RATE_OF_GENE
from jaxalign.mcmc._target import MEAN_TREE_LENGTH
from jaxalign.models._description import Json
from jaxalign.phylo._draw_trees import TreeOptions
from jaxalign.phylo._splits import Support
from jaxalign.phylo._stopping import Limits
from jaxalign.phylo._tree_samples import TreeSamples
from jaxalign.phylo._tree_summary import TreeSummary

OUT_OF_TIME = 3  # the exit status if an hour has not been enough for the chains to agree


def tree_options(options: _options.RunningChains, count: int) -> TreeOptions:
    return TreeOptions(
        count=count,
        chains=options.chains,
        screening=screen_options(options),
        limits=Limits(min_sweeps=options.min_sweeps, max_sweeps=options.max_sweeps, max_seconds=options.max_seconds),
    )


def report_of_methods(options: _options.NamingIndels) -> dict[str, Json]:
    """What a paper must say for its run to be repeated."""
    return {"version": __version__, "command": shlex.join(["jaxalign", *_console.arguments]), "seed": options.seed}


def _priors(samples: TreeSummary) -> dict[str, Json]:
    target = samples._target
    priors: dict[str, Json] = {**target.priors(), "root_length": {"geometric_mean": target.targets[0].root_length}}
    if not samples._holds_tree:
        priors |= {"topology": "uniform over rooted trees", "tree_length": {"exponential_mean": MEAN_TREE_LENGTH}}
        priors["branch_lengths"] = "uniform, given their sum"
    return priors


def report_of_family(file: str, samples: TreeSamples) -> dict[str, Json]:
    findings = samples._distinct.family.findings
    return {"file": label_of(file), "model": samples._target.targets[0].model, "screening": findings.for_report()}


def report_of_chains(samples: TreeSummary, options: _options.RunningChains) -> dict[str, Json]:
    return {
        "format": FORMAT,
        **report_of_methods(options),
        "priors": _priors(samples),
        "estimates": samples.estimates,
        "converged": samples._agreement.is_reached and not samples.notes,
        "warnings": samples.notes,
        "chains": len(samples._run.walkers),
        "chains_left_out": [chain + 1 for chain in samples._left_out],
        "sweeps": samples._run.sweeps,
        "burn_in": samples.burn_in * samples.spacing,
        "asdsf": samples.asdsf,
        "r_hat": samples.r_hat,
        "effective_size": samples.effective_size,
        "splits": [] if samples._holds_tree else [report_of_split(*both) for both in samples.splits.items()],
    }


def report_of_split(tips: Sequence[str], support: Support) -> dict[str, Json]:
    return {"tips": tips, "support": support.value, "monte_carlo_error": support.error, "by_chain": support.by_chain}


def describe_chains(samples: TreeSummary) -> None:
    chains, errors = len(samples._run.walkers), [support.error for support in samples._agreement.supports.values()]
    log.info(
        "%s ran for %s sweeps%s: %sR-hat at most %.2f, effective sample size at least %.0f",
        f"{chains} chains" if chains > 1 else "one chain",
        f"{samples._run.sweeps:,}",
        "" if samples.notes else ", and they agree",
        f"a support's Monte Carlo error is at most {max(errors):.3f}, " if errors and not samples._holds_tree else "",
        max(samples.r_hat.values()),
        min(samples.effective_size.values()),
    )
    log.info("%s", means_shown(samples))


def means_shown(samples: TreeSummary) -> str:
    shown = {name: own for name, own in samples.estimates.items() if not name.startswith(RATE_OF_GENE)}
    means = (f"{name} = {own['value']:.3g} +/- {own['standard_error']:.2g}" for name, own in shown.items())
    return f"posterior means: {', '.join(means)}"
