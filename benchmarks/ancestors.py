"""`jaxalign ancestors`: `accuracy` on the true tree, that of the `peers`, `calibration`, and a `large` alignment."""

import json
import re

import common
import jax
import numpy as np

import jaxalign as ja
from jaxalign.cli import _startup
from jaxalign.estimation._choice import ModelChoice
from jaxalign.jobs._ancestors import ancestors_as_chosen
from jaxalign.phylo._draw_trees import TreeOptions
from jaxalign.phylo.ancestry._draws import DrawnHistory, draws_of
from jaxalign.phylo.ancestry._indels import Tally
from jaxalign.phylo.ancestry._sites import BETWEEN, SiteFinder


def edit_distance(a, b):
    places, letters = np.arange(len(b) + 1), np.frombuffer(b.encode(), np.uint8)
    row = places
    for letter in a.encode():
        row = np.minimum(row + 1, np.append(row[0] + 1, row[:-1] + (letters != letter)))
        row = np.minimum.accumulate(row - places) + places
    return int(row[-1])


def read_fasta(text):
    return {name: "".join(rest).replace("-", "").upper() for name, *rest in map(str.split, text.split(">")[1:])}


def clades(tree):
    """The name of each inner node, by the tips below it."""
    below = [{name} if node in tree.tips else set() for node, name in enumerate(tree.names)]
    for node, parent in enumerate(tree.parents[:-1]):
        below[parent] |= below[node]
    return {frozenset(tips): name for tips, name in zip(below, tree.names) if len(tips) > 1}


def by_jaxalign(source, tree, scratch):
    flags = ("--tree", tree, "--out-tree", scratch / "named", "--report", scratch / "report", *OPTIONS.flags.split())
    run = common.run(*common.JAXALIGN, "ancestors", source, *flags, cache=scratch / "cache")
    report = json.loads((scratch / "report").read_text())["ancestors"]
    intervals = {name: own["length_interval"] for name, own in report.items()}
    return read_fasta(run.stdout), clades(ja.io.read_tree(scratch / "named")), intervals, run.seconds


def by_prank(source, tree, scratch):
    run = common.run(
        "prank", f"-d={source}", f"-t={tree}", f"-o={scratch / 'prank'}", "-showanc", "-once", "-realbranches"
    )
    named = common.tree_of(re.sub(r"#(\d+)#", r"n\1", next(scratch.glob("prank*.anc.dnd")).read_text()))
    rows = re.sub(r"#(\d+)#", r"n\1", next(scratch.glob("prank*.anc.fas")).read_text())
    return read_fasta(rows), clades(named), {}, run.seconds


def by_fastml(source, tree, scratch):
    """The program itself gives each ancestor a letter in every column. Its gaps are those of `msa.history`."""
    mafft = common.run("mafft", "--localpair", "--maxiterate", 1000, "--quiet", source)
    (scratch / "mafft").write_text(mafft.stdout.upper().replace(">S", ">s"))
    alignment = ja.io.read_alignment(scratch / "mafft")
    is_dna = set("".join(alignment.sequences)) <= set("ACGT")
    flags = ("-mh" if is_dna else "-ml", "-g", "-b", "-qf")
    run = common.run("fastml", "-s", "mafft", "-t", tree.resolve(), *flags, cwd=scratch)
    letters = read_fasta((scratch / "seq.marginal.txt").read_text())
    theirs = clades(common.tree_of((scratch / "tree.newick.txt").read_text()))
    model = ja.Model(ja.RS07(0.05, 0.5), ja.JC69() if is_dna else ja.LG())
    history = ja.msa.history(model, alignment, ja.io.read_tree(tree))
    gapped, ours = dict(zip(history.alignment.names, history.alignment.rows)), clades(history.tree)
    rows = {
        name: "".join(letter for letter, own in zip(letters[name], gapped[ours[tips]]) if own != "-")
        for tips, name in theirs.items()
    }
    return rows, theirs, {}, mafft.seconds + run.seconds


def score(method, scratch):
    for kind in OPTIONS.kinds.split():
        rows, seconds = [], []
        for path in sorted(OPTIONS.data.glob(f"indelible_ancestors/{kind}_*.fasta"))[: OPTIONS.families]:
            source = common.write_fasta(scratch / "in.fasta", *zip(*read_fasta(path.read_text()).items()))
            found, names, intervals, elapsed = method(source, path.with_suffix(".nwk"), scratch)
            seconds.append(round(elapsed))
            for tips, truth in read_fasta(path.with_suffix(".ancestors").read_text()).items():
                if name := names.get(frozenset(tips.split(","))):
                    low, high = intervals.get(name, (np.nan, np.nan))
                    rows.append(
                        (edit_distance(found[name], truth), len(found[name]), len(truth), low <= len(truth) <= high)
                    )
        errors, length, true_length, covered = np.sum(rows, 0)
        coverage = f", {covered / len(rows):.1%} of the intervals cover" if intervals else ""
        print(
            f"{method.__name__}, {kind}, {len(rows)} ancestors: error {errors / true_length:.4f},"
            f" bias of length {length / true_length - 1:+.2%}{coverage}; seconds {seconds}",
            flush=True,
        )


def accuracy(scratch):
    score(by_jaxalign, scratch)


def peers(scratch):
    score(by_prank, scratch)
    score(by_fastml, scratch)


def simulated(kind, tips, length, seed, mean_branch):
    substitution, rate = (ja.HKY85(4.0), 0.06) if kind == "dna" else (ja.LG(), 0.04)
    indel = ja.GeneralIndel(rate, rate, ja.Zipf(1.7, max_length=50))
    tree = common.tree_of(common.random_newick(np.random.default_rng(seed), tips, mean_branch))
    tree = ja.Tree(tree.parents, tree.lengths, [name or f"n{node}" for node, name in enumerate(tree.names)])
    model = ja.Model(indel, ja.GammaRates(substitution, 0.8))
    return tree, ja.sim.simulate(jax.random.key(seed), model, tree, length, ancestors=True)


def stated_and_true(kind, seed, scratch):
    """The true history's residues get their sites as those of any draw do."""
    tree, truth = simulated(kind, 16, *{"dna": (400, seed, 0.075), "protein": (200, seed, 0.175)}[kind])
    rows = dict(zip(truth.names, truth.rows))
    source = common.write_fasta(
        scratch / "in", tree.tip_names, [rows[name].replace("-", "") for name in tree.tip_names]
    )
    settings = {"nodes": (), "alternatives": 0, "equal_rates": False, "seed": 0, "max_residues": None}
    found, samples = ancestors_as_chosen(ModelChoice(), ja.io.read_sequences(source), tree, TreeOptions(), **settings)
    draws, tips = draws_of(samples, None), len(tree.tips)
    true = ja.Alignment([rows[name] for name in found.tree.names])
    history, finder = DrawnHistory(found.tree, true.present, None, np.arange(len(true.rows))), SiteFinder(draws)
    sites = finder.sites(history, finder.columns_at_tips(history))
    columns = np.flatnonzero(found.alignment.present[:tips].any(0))
    pairs = {"letters": [], "presence": [], "indels": []}
    for name, probabilities in found.probabilities.items():
        node = found.tree.names.index(name)
        letters = dict(zip(sites[node].tolist(), true.sequences[node]))
        for number, own in enumerate(probabilities[columns], 1):
            pairs["presence"].append((1 - own[-1], number * BETWEEN in letters))
            if own[-1] < 0.5:
                best = own[:-1].argmax()
                pairs["letters"].append((own[best], letters.get(number * BETWEEN) == found.alphabet.letters[best]))
    tally = Tally(found.tree, finder.distances, True)
    tally.add(history, sites, lambda *_: "")
    events = tally.supported()
    for indel, (first, last) in zip(found.indels, found._sites_of_indels):
        is_true = any(own[:2] == indel[:2] and a <= last and first <= b for own, a, b in events)
        pairs["indels"].append((indel.support, is_true))
    return pairs


def calibration_error(pairs):
    stated, true = np.transpose(pairs)
    return abs(np.bincount(np.minimum(stated * 10, 9).astype(int), stated - true)).sum() / len(pairs)


def calibration(scratch):
    _startup.start()
    runs = [stated_and_true(kind, seed, scratch) for kind in OPTIONS.kinds.split() for seed in range(OPTIONS.families)]
    for name in runs[0]:
        pairs = [pair for run in runs for pair in run[name]]
        doubtful = [pair for pair in pairs if 0.05 < pair[0] < 0.95]
        print(
            f"{name}: off by {calibration_error(pairs):.4f} over {len(pairs)}, and by"
            f" {calibration_error(doubtful):.3f} over the {len(doubtful)} between 0.05 and 0.95"
        )


def large(scratch):
    tree, truth = simulated("protein", 500, 300, 0, 0.02)
    rows = dict(zip(truth.names, truth.rows))
    source = common.write_fasta(scratch / "in", tree.tip_names, [rows[name] for name in tree.tip_names])
    ja.io.write_tree(scratch / "tree", tree)
    run = common.run(
        *common.JAXALIGN, "ancestors", source, "--aligned", "--tree", scratch / "tree", cache=scratch / "c"
    )
    found = {name: own for name, own in read_fasta(run.stdout).items() if name not in tree.tip_names}
    errors = sum(edit_distance(own, rows[name].replace("-", "")) for name, own in found.items())
    print(
        f"500 rows, cold: {run.seconds:.0f} s, {run.megabytes:.0f} MB;"
        f" error {errors / sum(map(len, found.values())):.4f}\n{run.stderr}"
    )


if __name__ == "__main__":
    OPTIONS = common.arguments(
        __doc__, parts="accuracy peers calibration large", kinds="dna protein", families=6, flags=""
    )
    common.run_parts(OPTIONS.parts, globals())
