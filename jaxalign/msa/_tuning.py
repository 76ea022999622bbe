"""The values by which each stage of the aligner trades accuracy for time. docs/benchmarks.md says how they were chosen.

A value that defines a test or a model, and that nobody would vary, stands beside the code that uses it.
"""

from typing import NamedTuple


class CoreTuning(NamedTuple):
    largest: int = 100  # Consistency takes time cubic in the rows.
    smallest: int = 4
    budget: float = 1.2e7  # The core's rows squared, times their length: long sequences get a smaller core.
    distant_share: float = 0.4  # This share of the core is kept for distant rows, which would be hard to place.
    unknown_share: float = 0.2  # A member with more unknown letters than this stays out of the core, if it can.
    shortest: int = 30  # Where there is room, fragments of this length gain from being in the core.


class GatheringTuning(NamedTuple):
    most_hubs: int = 20  # More hubs gained nothing on real proteins.
    most_hubs_of_dna: int = 4  # The pairs of DNA only lead the way for merging by likelihood.
    cells: float = 8e8  # The budget for the core's comparisons, unless two hubs need more.
    neighbours: int = 4  # Each row of the core is compared with this many nearest ones, beside the hubs.
    linking_rounds: int = 6  # This often, each group that is not linked with the rest tries one more partner.


class MergingTuning(NamedTuple):
    rounds: int = 2  # A third round gained nothing.
    # Between these numbers of rows, the likeness of two columns gains weight: it is a mean over more residues.
    likeness_rows: tuple[int, int] = (10, 100)
    likeness_weights: tuple[float, float] = (0.4, 1.0)
    refined_nodes: int = 10  # The two sides of this many of the tree's top nodes are aligned again,
    random_splits: int = 8  # and then this many random halves.
    largest_shape: float = 3.0  # Of the gamma distribution of rates. From this on, all sites get one rate.
    gamma_categories: int = 3
    least_evidence: float = 0.25  # The share of the pairs' evidence, if the sites prefer no amino acids.
    gap_weight: float = 0.3  # What a right gap earns when merging by likelihood alone.


class PlacingTuning(NamedTuple):
    most_anchors: int = 1000  # Later rows are compared with some of this many placed ones.
    most_partners: int = 12
    cells: float = 4e9  # The budget for all the comparisons, unless two partners each need more.
    threshold: float = 0.3  # The mean posterior that a match needs, if the fitted model describes the sites.
    nearest_partner: float = 0.05  # A partner's vote falls with the square of this plus its distance.
    unrelated_vote: float = 0.3  # The factor on the vote of a partner that may be unrelated.
    unknown_vote: float = 0.01  # The factor on the vote of a partner's unknown letter.
    wave_growth: float = 0.25  # Each wave has this share of the rows placed so far, whose insertions it can match.


class Tuning(NamedTuple):
    core: CoreTuning = CoreTuning()
    gathering: GatheringTuning = GatheringTuning()
    merging: MergingTuning = MergingTuning()
    placing: PlacingTuning = PlacingTuning()
