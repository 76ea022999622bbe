"""The flags that commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from jaxalign.models._catalogue import INDEL_MODELS, LENGTH_LAWS, STRUCTURES, SUBSTITUTION_MODELS
from jaxalign.models._language_models import LANGUAGE_MODELS


def flag(*names: str, help: str, metavar: str | None = None, **more: float | str) -> object:
    settings: dict[str, Any] = more
    return typer.Option(*names, help=help, metavar=metavar, case_sensitive=False, **settings)


if TYPE_CHECKING:
    IndelNames = str
    LanguageModelNames = str
else:
    IndelNames = Literal[tuple(INDEL_MODELS)]
    LanguageModelNames = Literal[tuple(LANGUAGE_MODELS)]
Formats = Literal["fasta", "clustal", "phylip", "stockholm", "nexus", "maf", "paf"]
AlphabetNames = Literal["dna", "protein"]
EndsNames = Literal["observed", "native", "stationary", "closed", "free"]
SearchNames = Literal["gradient", "em", "nelder-mead", "grid", "hill-climb"]

Files = Annotated[
    list[str], typer.Argument(metavar="FILE", help="One or more sequence files; - is stdin.", show_default=False)
]
Model = Annotated[IndelNames | None, flag("--model", help="The indel model.")]
Chops = Annotated[Path | None, flag("--chops", metavar="FILE", help="Use a chop table as the indel model.")]
Lengths = Annotated[
    str | None,
    flag("--lengths", metavar="NAME|FILE", help=f"For --model general: {', '.join(LENGTH_LAWS)}, or weights."),
]
Structure = Annotated[
    str | None, flag("--structure", metavar="NAME|FILE", help=f"Classes of site: {', '.join(STRUCTURES)} or a file.")
]
Substitution = Annotated[
    str | None,
    flag(
        "--substitution",
        metavar="NAME|FILE",
        help=f"{', '.join(SUBSTITUTION_MODELS)} or a PAML .dat file. On a tree, auto chooses by BIC."
        "  [default: hky85 or lg]",
    ),
]
LanguageModel = Annotated[
    LanguageModelNames | None,
    flag("--language-model", help="For proteins: use this language model, which is downloaded the first time."),
]
Weights = Annotated[
    Path | None, flag("--weights", metavar="FOLDER", help="Read the language model from here, and download nothing.")
]
Embeddings = Annotated[
    Path | None, flag("--embeddings", metavar="FILE", help="Use your own vectors: an .npz with an array for each name.")
]
Gamma = Annotated[int | None, flag("--gamma-rates", metavar="N", min=2, max=32, help="Add N gamma rate categories.")]
Invariant = Annotated[bool, flag("--invariant-sites", help="Add a share of sites that never change.")]
Checkpoint = Annotated[
    Path | None, flag("--checkpoint", metavar="FILE", help="Save progress here, and resume from it.")
]
MaxResidues = Annotated[
    float,
    flag(
        "--max-residues",
        metavar="N",
        min=0,
        help="The most residues in a family that is sampled. One sequence may have a twentieth of them.",
        show_default="2e5",
    ),
]
Chains = Annotated[int | None, flag("--chains", metavar="N", min=1, max=1024, help="[default: 4]")]
MaxSeconds = Annotated[
    float | None,
    flag(
        "--max-seconds", metavar="S", min=0, help="Stop after this long, even if the chains disagree.  [default: 3600]"
    ),
]
Ends = Annotated[
    EndsNames | None,
    flag(
        "--ends",
        help="How gaps at the ends count. observed takes them, and long stretches, for missing data."
        "  [default: observed; for align and adequacy, native]",
    ),
]
AdjustDirection = Annotated[
    bool, flag("--adjust-direction/--no-adjust-direction", help="Turn members that are on the other strand.")
]
Alphabet = Annotated[AlphabetNames | None, flag("--alphabet", help="[default: guessed from the whole file]")]
Conditional = Annotated[bool, flag("--conditional", help="Use P(y | x), with the first sequence as x.")]
Set = Annotated[
    list[str] | None,
    flag("--set", metavar="NAME=VALUE", help="Fix a parameter or t; a vector takes commas. Repeatable."),
]
Free = Annotated[
    list[str] | None,
    flag(
        "--free",
        metavar="NAME",
        help="Fit what is otherwise held or tied: freqs, del_rate, del_ext, or a value of --params. Repeatable.",
    ),
]
Params = Annotated[Path | None, flag("--params", metavar="FILE", help="Hold the model and the values of a saved fit.")]
Search = Annotated[SearchNames, flag("--search", help="How to maximise the likelihood.")]
Seed = Annotated[
    int, flag("--seed", metavar="N", min=0, max=2**32 - 1, help="The seed of whatever is drawn at random.")
]
Output = Annotated[Path | None, flag("-o", "--output", metavar="FILE", help="Write the result here, not to stdout.")]
Report = Annotated[Path | None, flag("--report", metavar="FILE", help="Write the estimates and details as JSON.")]
Plot = Annotated[
    Path | None,
    flag(
        "--plot",
        metavar="FILE",
        help="Draw a picture: .png, .pdf or .svg. For align and tree, .html gives a page to explore.",
    ),
]
TreeFile = Annotated[str | None, flag("--tree", metavar="FILE", help="A tree, in Newick or NEXUS.")]
OutTree = Annotated[Path | None, flag("--out-tree", metavar="FILE", help="Write the tree as Newick.")]
Distributed = Annotated[bool, flag("--distributed", help="Join the cluster that Slurm's environment describes.")]
Coordinator = Annotated[str | None, flag("--coordinator", metavar="HOST:PORT", help="Join a cluster: its process 0.")]
Processes = Annotated[int | None, flag("--processes", metavar="N", min=1, help="How many processes the cluster has.")]
ProcessId = Annotated[
    int | None, flag("--process-id", metavar="K", min=0, help="Which process this is, counted from 0.")
]
Quiet = Annotated[bool, flag("-q", "--quiet", help="Print no notes and no progress.")]
Threads = Annotated[
    int | None, flag("--threads", metavar="N", min=1, help="The most cores to keep busy.  [default: all]")
]
Band = Annotated[
    str,
    flag(
        "--band",
        metavar="auto|on|off|NATS",
        help="Search only near the likely alignment: for long pairs, always, never, or within this many nats.",
    ),
]
MaxCells = Annotated[
    float,
    flag(
        "--max-cells",
        metavar="N",
        min=0,
        help="The most pairs of residues to compare, which bounds the memory. See Limits in the manual.",
        show_default="3e8",
    ),
]
MaxBytes = Annotated[
    float, flag("--max-bytes", metavar="N", min=0, help="The largest input, once decompressed.", show_default="1e9")
]
