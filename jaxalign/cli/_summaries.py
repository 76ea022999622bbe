"""What is said on stderr about a result."""

from collections.abc import Collection

import numpy as np

from jaxalign._runtime._messages import listed, log
from jaxalign.data._alignment import Alignment
from jaxalign.data._confidence import doubtful_rows, is_unaligned, sequence_confidence
from jaxalign.fit import Fit, SpartaFit
from jaxalign.phylo import Samples

_MOST_SHOWN = 10
_SIGNIFICANT = 0.05
_UNSURE_PROTEINS = 0.7  # a mean confidence
_NOTABLY_UNALIGNED = 0.1  # the share of all residues from which they get a note


def _listed_estimates(fit: Fit | SpartaFit, hidden: Collection[str] = ()) -> str:
    def shown(name: str) -> str:
        error = fit.standard_errors[name]
        noise = fit.monte_carlo_errors.get(name, np.nan) if isinstance(fit, Fit) else np.nan
        text = f"{name} = {fit.estimates[name]:.4g}" + (f" +/- {error:.2g}" if np.isfinite(error) else "")
        return text + (f" (Monte Carlo error {noise:.1g})" if np.isfinite(noise) else "")

    return ", ".join(shown(name) for name, value in fit.estimates.items() if not np.ndim(value) and name not in hidden)


def estimates_shown(fit: Fit) -> str:
    """Of a large model, only what was fitted."""
    held = {*fit.fixed} - {"t"}
    if fit.stand_in is None:
        return _listed_estimates(fit, held if len(fit.estimates) > _MOST_SHOWN else ())
    taken = f"fitted under the simpler model rs07, with {estimates_shown(fit.stand_in)}"
    return f"{_listed_estimates(fit, held)}; {taken}".removeprefix("; ")


def _about_classes(fit: Fit) -> list[str]:
    if not fit.class_test:
        return []
    rates = ", ".join(
        f"{value:.3g} +/- {error:.2g} in class {label}" for label, (value, error) in fit.class_rates.items()
    )
    return [
        f"the rate of indels is multiplied by {rates}",
        "against one rate: a statistic of {:.1f} with {} degrees of freedom, P = {:.2g}".format(*fit.class_test),
    ]


def _about_selection(fit: Fit) -> list[str]:
    if not (selection := fit._selection):
        return []
    statistic, _, p_value = selection.test
    test = f"M1a against M2a: a statistic of {statistic:.1f} with 2 degrees of freedom, P = {p_value:.2g}"
    if p_value >= _SIGNIFICANT:
        return [f"{test}; that is no evidence of positive selection"]
    return [f"{test}; {selection.m2a.weights[-1]:.1%} of the sites have an omega of {selection.m2a.omegas[-1]:.3g}"]


def describe_fit(fit: Fit | SpartaFit, subject: str = "") -> None:
    if isinstance(fit, SpartaFit):
        lines = [f"{_listed_estimates(fit)}; P = {fit.p_value:.2g}"]
    else:
        summary = estimates_shown(fit)
        if np.isfinite(fit.log_likelihood) and (subject or not np.ndim(fit.t)):
            summary += f"; log-likelihood {fit.log_likelihood:.3f}"
            if np.isfinite(fit.log_likelihood_error):
                summary += f" +/- {fit.log_likelihood_error:.2g}, AIC {fit.aic:.1f}"
        lines = [summary.removeprefix("; "), *_about_classes(fit), *_about_selection(fit)]
    _say(lines, fit, subject)


def describe_default_fit(fit: Fit) -> None:
    """The user has not asked for this model, so its parameters are left to the report."""
    distance = [] if np.ndim(fit.t) else [f"the two are about {float(fit.t):.3g} substitutions per site apart"]
    _say(distance, fit, "")


def _say(lines: list[str], fit: Fit | SpartaFit, subject: str) -> None:
    """The lines, and then the fit's notes. Those of a search that has not converged are warnings."""
    searched = (isinstance(fit, Fit) and fit.stand_in) or fit
    for say, texts in ((log.info, lines), (log.info if searched.converged else log.warning, searched.notes)):
        for text in texts:
            say("%s%s", subject and f"{subject}: ", text)


def describe_mixing(samples: Samples) -> None:
    if samples.r_hat:
        worst = max(samples.r_hat.values())
        log.info("R-hat at most %.3f, effective sample size at least %.0f", worst, min(samples.effective_size.values()))
    for note in samples.notes:
        log.warning("%s", note)


def _describe_unaligned(alignment: Alignment) -> None:
    """No mean confidence counts a residue that is alone in its column, so a high mean may hide many of them."""
    present = alignment.present
    alone, lengths = present[:, is_unaligned(present)].sum(1), present.sum(1)
    if alone.sum() > _NOTABLY_UNALIGNED * lengths.sum():
        share = f"{alone.sum() / lengths.sum():.0%}"
        log.info("%s of the residues are unaligned, each alone in its column, and count in no mean confidence", share)
    if len(lengths) > 2 and (rows := np.flatnonzero(alone > lengths / 2).tolist()):
        log.info("mostly unaligned sequences: %s", listed([alignment.names[row] for row in rows]))


def describe_alignment(alignment: Alignment, alphabet: str, *, left_its_band: bool) -> None:
    by_row = np.zeros(0) if alignment.residue_confidence is None else sequence_confidence(alignment)
    known = by_row[~np.isnan(by_row)]
    sureness = f", mean confidence {known.mean():.2f} out of 1" if len(known) else ""
    rows = (
        f"{len(alignment.rows):,} {'DNA' if alphabet == 'dna' else alphabet} sequence{'s' * (len(alignment.rows) > 1)}"
    )
    log.info("%s in %s columns%s", rows, f"{alignment.num_columns:,}", sureness)
    if len(by_row) > 2 and (names := [alignment.names[row] for row in doubtful_rows(by_row)]):
        log.info("doubtful sequences, the worst first, with a confidence of %.2f: %s", known.min(), listed(names))
    if len(by_row) > 1:
        _describe_unaligned(alignment)
    if alignment.unsure:
        start, stop = max(alignment.unsure, key=lambda span: span[1] - span[0])
        total = sum(b - a for a, b in alignment.unsure)
        by_column = alignment.present.sum(0)
        share = sum(by_column[a:b].sum() for a, b in alignment.unsure) / by_column.sum()
        note = (
            f"unsure of {total:,} columns, which hold {share:.1%} of the residues;"
            f" the longest such stretch is columns {start + 1:,} to {stop:,}, and --report lists them all"
        )
        if left_its_band:
            log.warning("the best alignment may lie outside the band that was searched: %s", note)
        else:
            log.info("%s", note)


def suggest_a_language_model(proteins: Alignment) -> None:
    by_row = np.zeros(0) if proteins.residue_confidence is None else sequence_confidence(proteins)
    known = by_row[~np.isnan(by_row)]
    if len(known) and known.mean() < _UNSURE_PROTEINS:
        log.info("much of this alignment is unsure; distant proteins align better with `language_model='esm2-35m'`")
