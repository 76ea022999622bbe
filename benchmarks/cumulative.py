"""De Maio's `figure_5` (chop statistics), `figure_9` (estimates) and `figure_10` (accuracy), for all finite models."""

from pathlib import Path

import common
import numpy as np
import peers
from matplotlib.figure import Figure

import jaxalign as ja
from jaxalign.cli import _startup as _runtime

EXT = 0.75


def models(rate, ext):
    """With the same rates and gap lengths as t goes to 0."""
    return {
        "cumulative": ja.CumulativeIndel(rate, rate, ext, ext),
        "H20": ja.H20(rate, rate, ext, ext),
        "TKF91": ja.TKF91(rate, rate),
        "TKF92": ja.TKF92(rate / (1 - ext), rate / (1 - ext), ext),
        "RS07": ja.RS07(rate, ext),
        "PRANK": ja.Prank(rate, ext, 0.0),
    }


def draw(name, x, curves, titles, label):
    figure = Figure((4 * len(titles), 3.8), layout="constrained")
    for k, (axes, title) in enumerate(zip(figure.subplots(1, len(titles)), titles)):
        for model, values in curves.items():
            style = {"color": "black", "linewidth": 4, "alpha": 0.3} if model == "truth" else {"marker": "."}
            axes.plot(x, np.array(values)[:, k], label=model, **style)
        top = 1.8 * np.max(np.array(curves["truth"])[:, k])
        axes.set(title=title, xlabel=label, ylim=(0, 1 if "Share" in title or "probability" in title else top))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right", frameon=False)
    save(name, figure)


def save(name, figure):
    if OPTIONS.plots:
        figure.savefig(Path(OPTIONS.plots, f"{name}.png"), dpi=120)


def figure_5(_):
    def simulated(t):
        deleted, inserted, p = np.array(ja.sim.chop_table(models(1.0, EXT)["H20"], t).N).T
        return p @ (deleted + inserted > 0), p @ (deleted + inserted), p @ (deleted * inserted > 0)

    def predicted(indel, t):
        matrix = np.asarray(indel.transitions(t))
        if (matrix < 0).any():
            return [np.nan] * 3
        one_kind = sum(matrix[0, gap] * matrix[gap, 0] / (1 - matrix[gap, gap]) for gap in (1, 2))
        length = matrix[0, 1:] @ np.linalg.solve(np.eye(2) - matrix[1:, 1:], np.ones(2))
        return 1 - matrix[0, 0], length, 1 - matrix[0, 0] - one_kind

    times = np.linspace(0.05, 1, 20)
    curves = {"truth": list(map(simulated, times))}
    curves |= {name: [predicted(indel, t) for t in times] for name, indel in models(1.0, EXT).items()}
    curves = {name: [(gapped, length / gapped, both) for gapped, length, both in rows] for name, rows in curves.items()}
    titles = ("Share of chops with a gap", "Their mean length", "Share with both kinds")
    print(f"At t = 0.5: {', '.join(titles).lower()}")
    for name, rows in curves.items():
        print(f"  {name}:", np.round(rows[9], 3))
    draw("figure_5", times, curves, titles, "t")


def species_pairs(t, rate, count, seed, protein=True):
    rows = common.indelible_pairs("LG" if protein else "HKY 4.5", t, rate, EXT, 1000, count, seed, protein)
    return [ja.Alignment(pair.values(), pair) for pair in rows]


def encoded(pairs, alphabet=ja.PROTEIN):
    return [ja.encode(side, alphabet) for side in zip(*(pair.sequences for pair in pairs))]


def by_needle(scratch, pair):
    peers.needle(common.write_fasta(scratch / "in", "xy", pair.sequences), scratch / "out")
    return ja.io.read_alignment(scratch / "out")


def fits(pairs, fixed_alignments, t):
    def fit(indel, **options):
        fixed = ["match_ext"] * isinstance(indel, ja.Prank)
        model, options = ja.Model(indel, ja.LG(), "stationary"), options | {"standard_errors": False}
        return ja.fit.maximize(model, *encoded(pairs), t, fixed=fixed, tolerance=0.05, **options)

    found = {name: fit(indel) for name, indel in models(0.1, 0.6).items()}
    return found | {"fixed alignment": fit(models(0.1, 0.6)["cumulative"], alignment=fixed_alignments)}


def figure_9(scratch):
    def in_common_terms(fit):
        e = fit.estimates
        ext, rate = e.get("ins_ext", e.get("ext", e.get("gap_ext", 0))), e.get("ins_rate", e.get("rate"))
        return fit.t, rate * (1 - ext if isinstance(fit.model.indel, ja.TKF92) else 1), ext

    times = (0.1, 0.2, 0.4)
    for rate in (0.1, 0.5):
        curves = {"truth": [(t, rate, EXT) for t in times]}
        for t in times:
            pairs = species_pairs(t, rate, OPTIONS.pairs, 1)
            for name, fit in fits(pairs, [by_needle(scratch, pair) for pair in pairs], 0.2).items():
                curves.setdefault(name, []).append(in_common_terms(fit))
        print(f"Estimates of t, rate and ext at t = 0.4 and rate = {rate}")
        for name, rows in curves.items():
            print(f"  {name}:", np.round(rows[-1], 3))
        draw(f"figure_9_{rate}", times, curves, ("t", "Indel rate", "Extension probability"), "True t")


def fixed_alignments(scratch):
    """What needle's alignments do to t, for proteins as in the paper and for DNA."""
    for substitution in (ja.LG(), ja.HKY85(4.5)):
        protein = substitution.alphabet == ja.PROTEIN
        pairs = species_pairs(0.4, 0.5, 20, 1, protein)
        for name, alignments in (("true", pairs), ("needle's", [by_needle(scratch, pair) for pair in pairs])):
            model = ja.Model(models(0.1, 0.6)["cumulative"], substitution)
            data = encoded(pairs, substitution.alphabet)
            fit = ja.fit.maximize(
                model, *data, 0.2, alignment=alignments, fixed=["kappa", "freqs"][: 2 * (not protein)]
            )
            matches = [(a, b) for alignment in alignments for a, b in zip(*alignment.rows) if "-" not in (a, b)]
            print(
                f"{substitution.alphabet.name}, {name} alignments: t {fit.t:.3f}, {len(matches) / len(pairs):.0f}"
                f" matches in each, of which {np.mean([a == b for a, b in matches]):.1%} are identical"
            )


def figure_10(scratch):
    for rate in (0.1, 0.5):
        pairs = [species_pairs(t, rate, 1, k + 1)[0] for k, t in enumerate(np.linspace(0.02, 0.4, OPTIONS.pairs))]
        found = {"needle": [by_needle(scratch, pair) for pair in pairs]}
        for name, fit in fits(pairs, found["needle"], np.full(len(pairs), 0.2)).items():
            found[name] = ja.align(fit.model, *encoded(pairs), fit.t, decode="viterbi")
        print(f"Wrong, missed and right matches in each alignment, at rate = {rate}")
        counts, figure = {}, Figure((12, 3.8), layout="constrained")
        for name, alignments in found.items():
            scores = np.array([ja.compare(pair, alignment) for pair, alignment in zip(pairs, alignments)])
            true, called = (np.array([a.present.all(0).sum() for a in group]) for group in (pairs, alignments))
            counts[name] = np.array([called * (1 - scores[:, 1]), true * (1 - scores[:, 2]), true * scores[:, 2]])
            print(f"  {name}:", counts[name].mean(1).round(1))
        for k, (axes, kind) in enumerate(zip(figure.subplots(1, 3, sharey=True), ("Wrong", "Missed", "Right"))):
            axes.boxplot([rows[k] for rows in counts.values()], orientation="horizontal")
            axes.set(xlabel=f"{kind} matches in an alignment")
        axes.set_yticks(range(1, len(counts) + 1), counts)
        save(f"figure_10_{rate}", figure)


if __name__ == "__main__":
    OPTIONS = common.arguments(
        __doc__, data=False, parts="figure_5 figure_9 figure_10 fixed_alignments", pairs=150, plots=""
    )
    _runtime.start()
    common.run_parts(OPTIONS.parts, globals())
