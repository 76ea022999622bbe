"""What the commands that run chains on trees share."""

from jaxalign._runtime._messages import log
from jaxalign.cli import _options
from jaxalign.cli._parsing import screen_options
from jaxalign.io._text import label_of
from jaxalign.io.stored._json import FORMAT
from jaxalign.models._description import Json
from jaxalign.phylo._sample_trees import TreeOptions
from jaxalign.phylo._stopping import UntilAgreed
from jaxalign.phylo._tree_summary import TreeSamples


def tree_options(options: _options.RunningChains, count: int) -> TreeOptions:
    return TreeOptions(
        count=count,
        chains=options.chains,
        screening=screen_options(options),
        rule=UntilAgreed(min_sweeps=options.min_sweeps, max_sweeps=options.max_sweeps, max_seconds=options.max_seconds),
    )


def report_of_chains(samples: TreeSamples, file: str) -> dict[str, Json]:
    chains, sweeps = samples.traces["indels"].shape
    return {
        "format": FORMAT,
        "file": label_of(file),
        "estimates": samples.estimates,
        "converged": not samples.notes,
        "warnings": samples.notes,
        "screening": samples._distinct.family.findings.for_report(),
        "chains": chains,
        "sweeps": sweeps,
        "burn_in": samples.burn_in,
        "asdsf": samples.asdsf,
        "r_hat": samples.r_hat,
        "effective_size": samples.effective_size,
    }


def describe_chains(samples: TreeSamples) -> None:
    log.info(
        "%d chains ran for %d sweeps%s: %sR-hat at most %.2f, effective sample size at least %.0f",
        *samples.traces["indels"].shape,
        "" if samples.notes else ", and they agree",
        "" if samples._holds_tree else f"ASDSF {samples.asdsf:.3f}, ",
        max(samples.r_hat.values()),
        min(samples.effective_size.values()),
    )
    log.info("%s", means_shown(samples))


def means_shown(samples: TreeSamples) -> str:
    means = (f"{name} = {own['value']:.3g} +/- {own['standard_error']:.2g}" for name, own in samples.estimates.items())
    return f"posterior means: {', '.join(means)}"
