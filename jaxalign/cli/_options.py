"""Each command's options. This needs no JAX, so that `--help` is quick. The module of its name carries it out."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar, Literal

import typer

from jaxalign.cli import _flags as flags
from jaxalign.cli._flags import flag


@dataclass(frozen=True, kw_only=True)
class Common:
    examples: ClassVar[tuple[str, ...]]
    output: flags.Output = None
    quiet: flags.Quiet = False
    threads: flags.Threads = None


@dataclass(frozen=True, kw_only=True)
class Reading(Common):
    alphabet: flags.Alphabet = None
    max_bytes: flags.MaxBytes = 1e9


@dataclass(frozen=True, kw_only=True)
class NamingIndels:
    default_model: ClassVar[str] = "cumulative, with geometric lengths"
    model: flags.Model = None
    assignments: flags.Set = None
    params: flags.Params = None
    seed: flags.Seed = 0


@dataclass(frozen=True, kw_only=True)
class NamingModel(NamingIndels, Reading):
    substitution: flags.Substitution = None
    gamma_rates: flags.Gamma = None
    invariant_sites: flags.Invariant = False


@dataclass(frozen=True, kw_only=True)
class Fitting(NamingModel):
    ends: flags.Ends = None
    conditional: flags.Conditional = False
    free: flags.Free = None
    band: flags.Band = "auto"
    max_cells: flags.MaxCells = 3e8
    report: flags.Report = None


@dataclass(frozen=True, kw_only=True)
class FittingFiles(Fitting):
    files: flags.Files
    chops: flags.Chops = None
    structure: flags.Structure = None
    search: flags.Search = "gradient"


@dataclass(frozen=True, kw_only=True)
class Cluster:
    distributed: flags.Distributed = False
    coordinator: flags.Coordinator = None
    processes: flags.Processes = None
    process_id: flags.ProcessId = None


@dataclass(frozen=True, kw_only=True)
class Screening:
    adjust_direction: flags.AdjustDirection = True
    keep_unrelated: Annotated[
        bool, flag("--keep-unrelated", help="Keep members that look unrelated or rotated, which are else left out.")
    ] = False
    equal_rates: Annotated[bool, flag("--equal-rates", help="Give all sites one rate, and no gamma rates.")] = False


@dataclass(frozen=True, kw_only=True)
class ScreeningGenes(Screening):
    coding: Annotated[
        bool | None,
        flag("--coding/--no-coding", help="Read DNA as codons.  [default: if the sequences are whole genes]"),
    ] = None
    genetic_code: Annotated[
        int | None, flag("--genetic-code", metavar="N", help="NCBI's table, for genes.  [default: 1]")
    ] = None


@dataclass(frozen=True, kw_only=True)
class NamingVectors:
    language_model: flags.LanguageModel = None
    weights: flags.Weights = None
    embeddings: flags.Embeddings = None


@dataclass(frozen=True, kw_only=True)
class Align(Cluster, NamingVectors, FittingFiles):
    """Fit a model to each file's sequences, and align them.

    With no flags about the model, proteins and families get the models that measure best.

    With --out-dir, the flags of the other outputs take an ending such as .nwk, or a path in which {name} stands for
    each input's name. --tree takes such a path too.
    """

    examples: ClassVar = (
        "family.fasta -o aligned.fasta --out-tree tree.nwk --plot page.html",
        "distant.fasta --language-model esm2-35m -o aligned.fasta",
        "genes.fasta --coding -o codons.phy",
        "new.fasta --add aligned.fasta",
        "families/* --out-dir aligned --out-tree .nwk --plot 'pages/{name}.html'",
    )
    default_model: ClassVar = "one that suits the input; cumulative if another part of the model is named"

    out_dir: Annotated[
        Path | None, flag("--out-dir", metavar="DIR", help="Write each input's alignment here, under its name.")
    ] = None
    format: Annotated[
        flags.Formats | None, flag("--format", help="[default: by the extension of -o, or else fasta]")
    ] = None
    out_tree: flags.OutTree = None
    out_ancestors: Annotated[
        Path | None, flag("--out-ancestors", metavar="FILE", help="Write the alignment with its ancestors.")
    ] = None
    out_indels: Annotated[
        Path | None, flag("--out-indels", metavar="FILE", help="Write each branch's indels as TSV.")
    ] = None
    out_columns: Annotated[
        Path | None, flag("--out-columns", metavar="FILE", help="Write confidence and classes: TSV, or .bedgraph.")
    ] = None
    plot: flags.Plot = None
    tree: flags.TreeFile = None
    annotation: Annotated[str | None, flag("--annotation", metavar="BED", help="Regions whose class is known.")] = None
    priors: Annotated[bool, flag("--priors/--no-priors", help="Keep a fit to little data near typical values.")] = True
    decode: Annotated[
        Literal["mea", "viterbi"],
        flag("--decode", help="mea makes the fewest expected mistakes; viterbi takes the likeliest alignment."),
    ] = "mea"
    gap_weight: Annotated[
        float | None,
        flag(
            "--gap-weight",
            metavar="W",
            min=0,
            help="How much a right gap counts, beside 1 for a right match. More gives fewer, surer matches.",
        ),
    ] = None
    rounds: Annotated[
        int | None,
        flag(
            "--rounds",
            metavar="N",
            min=1,
            max=20,
            help="For a family: how often to align it, with a fit in between.  [default: 2]",
        ),
    ] = None
    permanent_insertions: Annotated[
        bool | None,
        flag(
            "--permanent-insertions/--no-permanent-insertions",
            help="Never match a skipped insertion again (PRANK's +F).",
        ),
    ] = None
    max_distance: Annotated[
        float | None,
        flag(
            "--max-distance",
            metavar="T",
            help="For a family: treat two groups as at most this many substitutions per site apart.",
        ),
    ] = None
    cubic: Annotated[bool, flag("--cubic", help="Under pip, use the three-dimensional DP.")] = False
    head: Annotated[
        Path | None, flag("--head", metavar="FILE", help="Score the vectors with this head, from jaxalign train.")
    ] = None
    max_sequences: Annotated[
        int, flag("--max-sequences", metavar="N", min=2, help="The most sequences in one file.")
    ] = 100_000
    add: Annotated[str | None, flag("--add", metavar="ALIGNMENT", help="Add the sequences to this alignment.")] = None
    coding: Annotated[bool, flag("--coding", help="Align genes codon by codon.")] = False
    genetic_code: Annotated[int, flag("--genetic-code", metavar="N", help="NCBI's table, for --coding.")] = 1
    adjust_direction: flags.AdjustDirection = True
    min_confidence: Annotated[
        float | None, flag("--min-confidence", metavar="P", min=0, max=1, help="Mask less sure residues as N or X.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class Fit(Cluster, ScreeningGenes, FittingFiles):
    """Estimate parameters by maximum likelihood, as JSON.

    One set is fitted to all the files, which hold pairs or else families. It is summed over alignments, unless
    --aligned is given. A family without a --tree gets a guide tree, whose lengths are fitted too.
    """

    examples: ClassVar = (
        "pairs/* --model tkf92 --separate-times -o fit.json",
        "family.fasta",
        "family.fasta --tree tree.nwk --fit-branches",
        "genes/*.fasta --trees trees --branch-classes",
        "genes.fasta --coding --test-selection --out-sites sites.tsv",
    )

    aligned: Annotated[bool, flag("--aligned", help="Take each file's alignment as given.")] = False
    paired: Annotated[bool, flag("--paired", help="A file holds many pairs, one after another.")] = False
    separate_times: Annotated[bool, flag("--separate-times", help="Give each pair its own t.")] = False
    tree: flags.TreeFile = None
    trees: Annotated[
        Path | None, flag("--trees", metavar="DIR", help="Fit many families. The tree of NAME.fasta is DIR/NAME.nwk.")
    ] = None
    fit_branches: Annotated[bool, flag("--fit-branches", help="Fit the tree's lengths too.")] = False
    branch_classes: Annotated[
        bool, flag("--branch-classes", help="Give each label in the tree, such as #1, its own rate of indels.")
    ] = False
    log_likelihood: Annotated[
        bool, flag("--log-likelihood", help="On a tree: estimate the likelihood summed over alignments, for an AIC.")
    ] = False
    test_selection: Annotated[
        bool, flag("--test-selection", help="For genes: test M1a against M2a, for positive selection.")
    ] = False
    out_sites: Annotated[
        Path | None,
        flag("--out-sites", metavar="FILE", help="Write each codon's probability of positive selection as TSV."),
    ] = None
    sites_along: Annotated[
        str | None,
        flag("--sites-along", metavar="NAME", help="The sequence whose codons those are.  [default: the first]"),
    ] = None
    out_tree: flags.OutTree = None
    batch_size: Annotated[
        int | None,
        flag(
            "--batch-size",
            metavar="N",
            min=1,
            help="Begin the fit on random subsets of N pairs, which is faster for very many.",
        ),
    ] = None
    checkpoint: flags.Checkpoint = None
    draws: Annotated[
        int | None,
        flag("--draws", metavar="N", help="On a tree: the histories drawn.  [default: 100 to 2000, by size]"),
    ] = None
    max_residues: flags.MaxResidues = 2e5


@dataclass(frozen=True, kw_only=True)
class Sample(ScreeningGenes, NamingModel):
    """Draw alignments from their posterior, and report as JSON.

    Parameters that are not given are fitted first. Without --tree, a family gets its guide tree.
    """

    examples: ClassVar = ("family.fasta --count 100 --out-dir drawn",)

    file: Annotated[str, typer.Argument(metavar="FILE", help="Two sequences or more; - is stdin.")]
    out_dir: Annotated[Path, flag("--out-dir", metavar="DIR", help="Write 1.fasta, 2.fasta, ... here.")]
    count: Annotated[int, flag("--count", metavar="N", min=1, max=10**6, help="How many to draw.")] = 100
    tree: flags.TreeFile = None
    out_tree: flags.OutTree = None
    format: Annotated[flags.Formats, flag("--format", help="Of the alignments.")] = "fasta"
    free: flags.Free = None
    ends: flags.Ends = None
    chains: flags.Chains = None
    thin: Annotated[int, flag("--thin", metavar="N", min=1, help="The sweeps between two draws.")] = 3
    burn_in: Annotated[int, flag("--burn-in", metavar="N", min=0, help="The sweeps before any draw.")] = 30
    max_seconds: flags.MaxSeconds = None
    checkpoint: flags.Checkpoint = None
    report: flags.Report = None
    max_residues: flags.MaxResidues = 2e5


@dataclass(frozen=True, kw_only=True)
class RunningChains(ScreeningGenes, NamingModel):
    default_model: ClassVar = "rs07, with four gamma rates"

    aligned: Annotated[bool, flag("--aligned", help="Use the file's alignment as it is.")] = False
    outgroup: Annotated[
        list[str] | None,
        flag("--outgroup", metavar="A,B", help="Root the tree on these. Repeatable.  [default: the midpoint]"),
    ] = None
    ends: Annotated[
        Literal["observed", "free", "closed"] | None,
        flag(
            "--ends",
            help="What is missing data: ends and long stretches of one tip, only ends, or nothing."
            "  [default: observed]",
        ),
    ] = None
    free: flags.Free = None
    chains: flags.Chains = None
    min_sweeps: Annotated[
        int | None,
        flag(
            "--min-sweeps",
            metavar="N",
            min=0,
            help="Run at least this long.  [default: 200, or 50 to 120 on a given tree]",
        ),
    ] = None
    max_sweeps: Annotated[
        int | None, flag("--max-sweeps", metavar="N", help="Stop here, even if the chains disagree.")
    ] = None
    max_seconds: flags.MaxSeconds = None


@dataclass(frozen=True, kw_only=True)
class Tree(RunningChains):
    """Estimate a family's tree, summed over its alignments, as Newick.

    Each inner node is labelled with the posterior probability of its split. Several chains start from different trees,
    and run until they agree, or for an hour.

    Several files are genes that share one tree. Their rows are matched by name.
    """

    examples: ClassVar = (
        "family.fasta -o tree.nwk --out-alignment aligned.fasta --plot tree.png",
        "aligned.fasta --aligned --outgroup lamprey",
        "genes/*.fasta -o species.nwk --out-dir run --report report.json",
    )

    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE", help="A family's sequences, or one file for each gene; - is stdin.", show_default=False
        ),
    ]
    clade: Annotated[
        list[str] | None,
        flag("--clade", metavar="A,B,C", help="Give the probability that these tips form a group. Repeatable."),
    ] = None
    out_alignment: Annotated[
        Path | None,
        flag("--out-alignment", metavar="FILE", help="Write the alignment that agrees best with the draws."),
    ] = None
    format: Annotated[
        flags.Formats | None,
        flag("--format", help="The format of that alignment.  [default: by its extension, or else fasta]"),
    ] = None
    out_dir: Annotated[
        Path | None,
        flag(
            "--out-dir",
            metavar="DIR",
            help="Write each chain's log, trees and alignments here, or one alignment for each of several genes.",
        ),
    ] = None
    report: flags.Report = None
    plot: flags.Plot = None
    checkpoint: flags.Checkpoint = None
    max_residues: Annotated[
        float,
        flag(
            "--max-residues",
            metavar="N",
            min=0,
            help="The most residues in a family's distinct sequences. Several genes may have ten times as many.",
            show_default="5e4",
        ),
    ] = 5e4


@dataclass(frozen=True, kw_only=True)
class Ancestors(RunningChains):
    """Reconstruct a family's ancestors, summed over its alignments, as an alignment with the tips.

    With --tree its root, its lengths and its nodes' names are kept. Without one the ancestors are summed over trees
    too. For a family of hundreds, give its alignment and --aligned.
    """

    examples: ClassVar = (
        "family.fasta --tree tree.nwk -o ancestors.fasta --out-tree named.nwk --out-states states.tsv",
        "family.fasta --outgroup lamprey --node human,chicken --alternatives 10 --plot ancestor.png",
    )

    file: Annotated[str, typer.Argument(metavar="FILE", help="The family's sequences; - is stdin.")]
    tree: flags.TreeFile = None
    node: Annotated[
        list[str] | None,
        flag("--node", metavar="A,B", help="Only the last common ancestor of these tips, or a named node. Repeatable."),
    ] = None
    alternatives: Annotated[
        int, flag("--alternatives", metavar="N", min=0, max=10**4, help="Add N drawn sequences for each ancestor.")
    ] = 0
    format: Annotated[
        flags.Formats | None, flag("--format", help="[default: by the extension of -o, or else fasta]")
    ] = None
    out_tree: Annotated[
        Path | None, flag("--out-tree", metavar="FILE", help="Write the tree, with the ancestors' names, as Newick.")
    ] = None
    out_states: Annotated[
        Path | None, flag("--out-states", metavar="FILE", help="Write each site's probabilities as TSV.")
    ] = None
    out_indels: Annotated[
        Path | None, flag("--out-indels", metavar="FILE", help="Write the indels with their support as TSV.")
    ] = None
    report: flags.Report = None
    plot: Annotated[
        Path | None,
        flag(
            "--plot",
            metavar="FILE",
            help="Draw the first --node, or else the root: .png, .pdf or .svg. With .html, a page of them all.",
        ),
    ] = None
    max_residues: Annotated[
        float | None,
        flag("--max-residues", metavar="N", min=0, help="[default: 5e4; on a given tree 2e5, and with --aligned 1e6]"),
    ] = None


@dataclass(frozen=True, kw_only=True)
class Distances(Cluster, Screening, Fitting):
    """Estimate the time between all pairs, as a PHYLIP matrix."""

    examples: ClassVar = ("family.fasta --out-tree tree.nwk",)

    file: Annotated[str, typer.Argument(metavar="FILE", help="A sequence file; - is stdin.")]
    out_tree: flags.OutTree = None
    max_pairs: Annotated[
        float, flag("--max-pairs", metavar="N", min=0, help="The most pairs to compare.", show_default="1e6")
    ] = 1e6


@dataclass(frozen=True, kw_only=True)
class Simulate(Cluster, NamingModel):
    """Simulate a true alignment, of a pair or along a tree."""

    examples: ClassVar = ("--set t=0.3 --length 500", "--params fit.json --count 100 --out-dir simulated")
    default_model: ClassVar = "cumulative, but general with --lengths"

    out_sequences: Annotated[
        Path | None, flag("--out-sequences", metavar="FILE", help="Write the sequences without their gaps.")
    ] = None
    out_tree: flags.OutTree = None
    out_dir: Annotated[
        Path | None, flag("--out-dir", metavar="DIR", help="Write 1.fasta, 1.true.fasta, 2.fasta, ... here.")
    ] = None
    count: Annotated[int, flag("--count", metavar="N", min=1, help="How many to simulate.")] = 1
    tree: flags.TreeFile = None
    length: Annotated[
        int | None,
        flag("--length", metavar="N", min=0, help="The length of the root.  [default: 300, or the model's own]"),
    ] = None
    ancestors: Annotated[bool, flag("--ancestors", help="Include the tree's inner nodes.")] = False
    lengths: flags.Lengths = None
    structure: flags.Structure = None
    as_hmm: Annotated[bool, flag("--as-hmm", help="Draw from the pair HMM, not the process behind it.")] = False
    max_letters: Annotated[
        float,
        flag("--max-letters", metavar="N", min=0, help="The most columns times nodes, in all.", show_default="2e8"),
    ] = 2e8


@dataclass(frozen=True, kw_only=True)
class Sparta(Reading):
    """Estimate indel parameters from a multiple alignment, as JSON."""

    examples: ClassVar = ("aligned.fasta --tree tree.nwk --plot statistics.png",)

    file: Annotated[str, typer.Argument(metavar="MSA", help="A multiple alignment; - is stdin.")]
    tree: Annotated[str, flag("--tree", metavar="FILE", help="Its tree, with branch lengths.")]
    search: Annotated[
        Literal["golden", "abc"], flag("--search", help="golden gives the paper's best fit; abc gives a posterior.")
    ] = "golden"
    simulations: Annotated[
        int | None, flag("--simulations", metavar="N", max=10**7, help="[default: 100 a point, or 15000 for abc]")
    ] = None
    lengths: Annotated[
        Literal["zipf", "geometric", "choose"], flag("--lengths", help="For abc: the law of indel lengths.")
    ] = "zipf"
    separate_rates: Annotated[bool, flag("--separate-rates", help="For abc: fit ins_rate and del_rate.")] = False
    assignments: flags.Set = None
    seed: flags.Seed = 0
    report: flags.Report = None
    plot: flags.Plot = None


@dataclass(frozen=True, kw_only=True)
class Adequacy(FittingFiles):
    """Test whether a model fits aligned pairs; P values as JSON."""

    examples: ClassVar = ("aligned/* --model long-indel --plot p_values.png",)

    simulations: Annotated[int, flag("--simulations", metavar="N", min=1, max=10**6, help="For each pair.")] = 100
    aligned: Annotated[bool, flag("--aligned", help="Fit to the given alignment, and not to all alignments.")] = False
    plot: flags.Plot = None


@dataclass(frozen=True, kw_only=True)
class Chops(NamingIndels, Common):
    """Simulate and check a chop table, as JSON.

    The model is long-indel unless another is named.
    """

    examples: ClassVar = ("--lengths zipf --set t=0.5 -o table.json",)
    default_model: ClassVar = "long-indel, but general with --lengths"

    lengths: flags.Lengths = None
    sites: Annotated[int, flag("--sites", metavar="N", help="The length of the ancestor.")] = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Compare(Reading):
    """Score an alignment against a reference, as JSON."""

    examples: ClassVar = ("true.fasta aligned.fasta", "reference.fasta aligned.fasta --core")

    reference: Annotated[str, typer.Argument(metavar="REFERENCE", help="The true alignment.")]
    test: Annotated[str, typer.Argument(metavar="TEST", help="An alignment of the same sequences.")]
    core: Annotated[
        bool, flag("--core", help="SP and TC of the reference's upper-case columns; extra rows are ignored.")
    ] = False


@dataclass(frozen=True, kw_only=True)
class Train(NamingVectors, Common):
    """Fit a head to reference alignments of proteins, for align --head.

    A head scores pairs of residues by their vectors. Residues in lower case are not trusted. Some references are held
    out, and the training stops when they no longer gain.
    """

    examples: ClassVar = (
        "references/*.fasta --language-model esm2-35m -o head.npz",
        "references/*.fasta --embeddings vectors.npz -o head.npz",
    )

    references: Annotated[
        list[str], typer.Argument(metavar="REFERENCE", help="Alignments, one for each family.", show_default=False)
    ]
    held_out: Annotated[
        float,
        flag(
            "--held-out",
            metavar="SHARE",
            min=0,
            max=1,
            help="The share of the references that is kept back to judge the head.",
        ),
    ] = 0.15
    passes: Annotated[int, flag("--passes", metavar="N", min=1, help="The most times through the references.")] = 20
    seed: flags.Seed = 0
    max_bytes: flags.MaxBytes = 1e9


COMMANDS = (Align, Tree, Ancestors, Fit, Sample, Distances, Simulate, Sparta, Adequacy, Chops, Compare, Train)
