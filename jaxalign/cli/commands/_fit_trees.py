"""`jaxalign fit` on one tree, or on a tree for each of many families."""

import collections
import dataclasses
import functools
from pathlib import Path

from jaxalign._runtime._devices import gathered, own_share
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import listed, log, progress
from jaxalign._runtime._parallel import parallel_map
from jaxalign.cli import _options, _startup
from jaxalign.cli._files import Failures, Inputs
from jaxalign.cli._parsing import screen_options
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import DNA, PROTEIN, Alphabet, guess_alphabet
from jaxalign.data._conversion import Records
from jaxalign.estimation._choice import ModelChoice
from jaxalign.fit import Fit
from jaxalign.io._newick import read_tree_and_classes
from jaxalign.io._text import label_of, naming
from jaxalign.jobs._coding import are_read_as_genes, for_reading
from jaxalign.jobs._fit_families import (
    FamilyAsRead,
    FitOptions,
    check_for_many,
    fit_as_chosen,
    fit_screened,
    screened_for_a_fit,
)
from jaxalign.jobs._substitution_choice import with_best_substitution
from jaxalign.models._description import Json
from jaxalign.msa.screen._screening import Screened, ScreenOptions

_TREE_ENDINGS = (".nwk", ".newick", ".tree", ".tre", ".treefile")
_COMPRESSED = (".gz", ".bz2", ".xz")


def tests_selection(options: _options.Fit) -> bool:
    return options.test_selection or options.out_sites is not None


def screening_of(options: _options.Fit) -> ScreenOptions:
    if tests_selection(options) and options.coding is False:
        raise InputError("`test_selection=True` is for codons; leave out `coding=False`")
    return dataclasses.replace(screen_options(options), coding=tests_selection(options) or options.coding)


def _asked(options: _options.Fit, distributed: bool) -> FitOptions:
    return FitOptions(
        screening=screening_of(options),
        equal_rates=options.equal_rates,
        fit_branches=options.fit_branches,
        draws=options.draws,
        seed=options.seed,
        max_residues=options.max_residues,
        log_likelihood=options.log_likelihood,
        distributed=distributed,
        tests_selection=tests_selection(options),
    )


def _read(options: _options.Fit, data: Alignment | Records, tree_file: str | Path | None) -> FamilyAsRead:
    if tree_file is None:
        if options.branch_classes:
            raise InputError("it has no tree, and `branch_classes=True` needs one whose branches are marked")
        return FamilyAsRead(data, None, None)
    tree, labels = read_tree_and_classes(tree_file, int(options.max_bytes))
    return FamilyAsRead(data, tree, labels if options.branch_classes else None)


def on_one_tree(choice: ModelChoice, options: _options.Fit, inputs: Inputs) -> tuple[Fit, Screened]:
    family = _read(options, inputs[options.files[0]], options.tree)
    with naming(options.files[0]):
        return fit_as_chosen(choice, family, _asked(options, False))


def tree_file_of(folder: Path | None, file: str) -> Path | None:
    """DIR/NAME.nwk, or what another program may have called it, such as IQ-TREE's NAME.fasta.treefile."""
    if folder is None:
        return None
    path = Path(file)
    path = path.with_suffix("") if path.suffix in _COMPRESSED else path
    candidates = (folder / f"{name}{ending}" for name in (path.stem, path.name) for ending in _TREE_ENDINGS)
    return next((own for own in candidates if own.exists()), None)


def _alphabet_of(family: FamilyAsRead) -> Alphabet:
    return guess_alphabet(family.data.rows) if isinstance(family.data, Alignment) else family.data.alphabet


def on_many_trees(
    choice: ModelChoice, options: _options.Fit, inputs: Inputs, failures: Failures, distributed: bool
) -> tuple[Fit, dict[str, Json]] | None:
    """Also returns what the screening has found in each file. None if no family could be used."""
    folder = options.trees
    with _startup.failing_together():
        if folder and not folder.is_dir():
            raise InputError(f"{folder}: `trees` must be a folder, with a tree NAME.nwk for each NAME.fasta")
    files = list(dict.fromkeys(options.files))
    lacking = [label_of(file) for file in files if not tree_file_of(folder, file)]
    if folder and lacking and not options.branch_classes:
        log.warning(
            "%s has no tree for %s, so a guide tree is used and its lengths are fitted", folder, listed(lacking)
        )
    read = {}
    for file in own_share(files):
        if family := failures.attempt(file, lambda file: _read(options, inputs[file], tree_file_of(folder, file))):
            read[file] = family
    own = [_alphabet_of(family).name for family in read.values()]
    counts = collections.Counter(name for names in gathered(own) for name in names)
    alphabet = choice.alphabet or (PROTEIN if counts[PROTEIN.name] > counts[DNA.name] else DNA)
    asked, is_guessed = _asked(options, distributed), not choice.alphabet
    with _startup.failing_together():
        own_data = [family.data for family in read.values()]
        votes = gathered(len(read) * (2 * are_read_as_genes(choice, asked.screening, own_data) - 1))
        if sum(votes) > 0 and asked.screening.coding is None:
            log.info("most families are whole genes, so all are read as codons; `coding=False` reads them as bases")
        choice, screening = for_reading(choice, dataclasses.replace(asked.screening, coding=sum(votes) > 0), own_data)
        asked, letters = dataclasses.replace(asked, screening=screening), choice.alphabet or alphabet
        if choice.chooses_substitution and distributed:
            raise InputError("`substitution='auto'` is for one host; choose a model there first, and name it")
        check_for_many(choice, letters)

    def ready(file: str) -> Screened:
        progress("making first alignments")
        if is_guessed and _alphabet_of(read[file]) != alphabet:
            raise InputError(f"it is not {alphabet.name}, as most of the families are; fit it apart from them")
        return screened_for_a_fit(choice, letters, read[file], asked)

    attempts = parallel_map(functools.partial(failures.attempt, work=ready), read)
    families = {file: family for file, family in zip(read, attempts) if family}
    failures.share_with_cluster()
    if len(failures.errors) == len(files):
        return None
    choice, chosen = with_best_substitution(choice, list(families.values()), equal_rates=options.equal_rates)
    families = dict(zip(families, chosen))
    found = fit_screened(choice, letters, [(read[file], families[file]) for file in families], asked, is_pooled=True)
    findings = {label_of(file): family.findings.for_report() for file, family in families.items()}
    return found, {file: own for of_host in gathered(findings) for file, own in of_host.items()}
