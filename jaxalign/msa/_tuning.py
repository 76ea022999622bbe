"""Every value of the aligner for families that was chosen by measuring, in the order of the pipeline's stages.

docs/benchmarks.md says on which data they were chosen.
"""

import dataclasses


@dataclasses.dataclass(kw_only=True)
class Tuning:
    # The default's model, before anything is fitted. A kind of gap has a rate and a probability of extension.
    kappa: float = 3.0
    short_gaps: tuple[float, float] = (0.012, 0.35)
    long_gaps: tuple[float, float] = (0.004, 0.88)
    indel_scale_of_dna: float = 3.0  # DNA has more indels for each substitution than a protein has.
    overhang: float = 0.01  # The weight of a missing end.

    # Screening.
    strand_references: int = 24  # The words of this many long members tell the two strands apart.
    strand_noise: float = 0.02  # This share of a member's words may match the wrong strand by chance.
    strand_deviations: float = 3.0  # Where both strands match, one must lead by this many standard deviations.
    shortest_judged: int = 40  # A shorter member says too little to be called rotated or unrelated.
    rotation_witnesses: int = 3  # Most of this many others must find a member out of order.
    farthest_witness: float = 0.6  # They are spread over this share of the others, from the nearest on.
    unmatched_share: float = 0.15  # A placed member is tested for rotation if more of it than this matches nothing.
    most_tested_for_rotation: int = 1000  # Each test surveys several pairs.
    piece_length: int = 40  # A member whose words tell no strand is cut into pieces that are unlikely to hold a gap.
    most_pieces: int = 8  # Up to this many are tried base by base,
    piece_references: int = 3  # against this many references.
    piece_error: float = 0.25  # The share of their bases that may have changed.
    strand_margin: float = 6.0  # In nats: by this a piece must fit the other strand better than its own.
    open_part: float = 0.8  # A member is read as a gene if this share of it has no stop in one frame,
    least_openness: float = 6.0  # and chance is against that by this many nats.
    gene_witnesses: int = 6  # The strand of a gene is judged by its protein's likeness to this many others.
    # A pair's significance is by how many nats its log odds exceed those with one sequence read backwards.
    certain_log_odds: float = 50.0  # Unrelated real proteins reach 40, so above this there is no need to test.
    certain_for_each_residue: float = 0.2  # A long protein's composition alone may earn up to this.
    least_significance: float = 7.0  # 99% of unrelated real proteins stay below this, and 99.5% of members above.
    lucky_significance: float = 10.0  # A member whose best pair is below this is unrelated too,
    least_mean_significance: float = 3.0  # if the mean of its pairs is below this.
    trace_significance: float = 3.0  # An unrelated member leaves the core only if its best pair is below this.
    related_log_odds: float = 20.0  # Members are called unrelated only if a usual one has more than this.
    unrelated_confidence: float = 0.1  # The chance that a match between two unrelated groups is right all the same.
    shortest_unknown_run: int = 10  # A few unknown letters are placed well enough by their neighbours.

    # Choosing the core.
    largest_core: int = 100  # Consistency takes time cubic in the rows.
    smallest_core: int = 4
    core_budget: float = 1.2e7  # The core's rows squared, times their length: long sequences get a smaller core.
    usual_length_quantile: float = 0.4  # The usual length is that below which this share of all residues lies.
    distant_share: float = 0.4  # This share of the core is kept for distant rows, which would be hard to place.
    fragment_share: float = 0.5  # A member is a fragment if it has less than this share of the usual length.
    unknown_share: float = 0.2  # A member with more unknown letters than this stays out of the core, if it can.
    shortest_in_core: int = 30  # Where there is room, fragments of this length gain from being in the core.
    candidates_for_each: int = 10  # Representatives are chosen from this many times their number,
    extra_candidates: int = 200  # and this many more.
    words_for_each_residue: int = 8  # Words are long enough that this many exist for each residue of a sequence.

    # Gathering evidence.
    most_hubs: int = 20  # More hubs gained nothing on real proteins.
    most_hubs_of_dna: int = 4  # The pairs of DNA only lead the way for merging by likelihood.
    core_cells: float = 8e8  # The budget for the core's comparisons, unless two hubs need more.
    neighbours: int = 4  # Each row of the core is compared with this many nearest ones, beside the hubs.
    linking_rounds: int = 6  # This often, each group that is not linked with the rest tries one more partner.
    # Two sequences that overlap, and are closer than this, are plainly related.
    recognised_protein: float = 1.8
    recognised_dna: float = 0.8
    # The times at which pairs are compared. A pair takes the nearest, so the model is solved only this often.
    times: tuple[float, ...] = (0.03, 0.06, 0.12, 0.2, 0.3, 0.45, 0.65, 0.9, 1.2, 1.6, 2.1)
    smallest_posterior: float = 0.02  # Weaker matches cost time and change nothing.
    matches_for_each_residue: int = 8  # The room that is kept for a pair's likely matches.
    cells_around_a_pair: int = 5000  # What is done for a pair outside the kernel takes as long as this many cells.
    pairs_at_once: int = 4096  # This bounds the memory.
    smallest_evidence: float = 0.01  # The same as `smallest_posterior`, for a mean over paths.
    # A large family's weakest matches are left out of the paths, at each of these in turn, until the products are few.
    path_cutoffs: tuple[float, ...] = (0.03, 0.05, 0.08, 0.12, 0.2)
    most_path_products: float = 3e7
    rows_at_once: int = 4  # The paths of at least this many rows are one piece of work for a core,
    most_pieces_of_work: int = 8  # and there are about this many pieces, since each copies a part of the matrix.

    # A language model.
    share_of_head: float = 0.7  # The weight of its posteriors beside the pair HMM's, for a folded protein.
    rows_for_a_fold: int = 8  # So many rows are aligned first, to see whether the sites are those of one.
    fewest_rows_for_a_fold: int = 3  # A pair cannot show that, and is taken for one.
    nearest_learned: float = 0.2  # A closer pair is left to the pair HMM.
    # A row borrows its features from an embedded one that is close enough, and matches most of its residues. The
    # distance that is allowed grows with the residues that have been embedded.
    embedded_residues: tuple[int, int] = (500, 2000)
    farthest_lenders: tuple[float, float] = (0.6, 1.4)
    least_borrowed: float = 0.9
    most_embedded: int = 40_000  # Beyond the core and this many residues, a row borrows from its nearest partner.
    gap_weight_of_learned_pair: float = 0.5

    # Guide trees.
    farthest_distance: float = 3.0  # Beyond this, substitutions are saturated.
    fewest_shared_columns: int = 10  # With fewer, the distance of two rows is not known.
    unrelated_prior: float = 0.1  # This much of a pair of unrelated letters keeps rows that hardly overlap apart.
    farther_share: float = 0.05  # The weight of a group's farthest member, which breaks ties between nearest ones.
    # Up to these sizes the first tree under a named model is from maximum likelihood. Beyond, it is from words.
    most_fitted_rows: int = 40
    most_fitted_cells: float = 2e7
    distance_tolerance: float = 0.05  # In nats.

    # Merging.
    rounds: int = 2  # A third round gained nothing.
    longest_loose_end: int = 8  # Up to this many residues beyond the last match are matched too,
    largest_hole: int = 4  # and up to this many between two matches, if both sides have as many.
    # Between these numbers of rows, the likeness of two columns gains weight: it is a mean over more residues.
    likeness_rows: tuple[int, int] = (10, 100)
    likeness_weights: tuple[float, float] = (0.4, 1.0)
    likeness_distance: float = 0.6  # Likeness is scored at this share of the farthest distance.
    refined_nodes: int = 10  # The two sides of this many of the tree's top nodes are aligned again,
    random_splits: int = 8  # and then this many random halves.
    part_of_a_run: float = 1e-6  # The weight of skipping only a part of a run of marked sites.
    shortest_merge: float = 1e-3  # A guide tree's zero is no proof that two profiles are alike.
    most_refitted_pairs: int = 24  # More pairs would not make the next round's alignment better.
    farthest_refitted: float = 1.5  # The alignment of a pair that is farther apart is mostly guessed.
    refit_tolerance: float = 0.01  # In nats.
    gap_weight_of_draws: float = 0.5  # In the summary of many draws, every residue then counts alike.
    most_pairs_beside_draws: float = 0.75  # The share of the pairs' evidence in that summary, for a folded protein.

    # Weighing the two ways of merging.
    site_rows: int = 32  # The sites are judged from this many rows
    site_columns: int = 256  # and columns, so that one compiled program serves every family.
    site_rates: tuple[float, ...] = (0.1, 0.4, 1.0, 2.2)  # The rates whose mixture is fitted,
    site_em_steps: int = 40  # by this many steps of EM.
    varied_rates_nats: float = 3.0  # A mixture of rates must gain this much over one rate.
    smallest_shape: float = 0.5  # Of the gamma distribution of rates.
    largest_shape: float = 3.0  # From this on, all sites get one rate.
    gamma_categories: int = 3
    neutral_sites: int = 50  # So many sites of no preference join the mean, which steadies that of a short family.
    # As a site's preference rises between these nats, the share of the pairs' evidence rises between these shares.
    preferences: tuple[float, float] = (-0.0425, -0.023)
    evidence_shares: tuple[float, float] = (0.25, 1.0)
    likelihood_gap_weight: float = 0.3  # What a right gap earns when merging by likelihood alone.

    # Placing the rest.
    most_anchors: int = 1000  # Later rows are compared with some of this many placed ones.
    most_partners: int = 12
    placing_cells: float = 4e9  # The budget for all the comparisons, unless two partners each need more.
    placing_threshold: float = 0.3  # The mean posterior that a match needs, if the fitted model describes the sites.
    nearest_partner: float = 0.05  # A partner's vote falls with the square of this plus its distance.
    unrelated_vote: float = 0.3  # The factor on the vote of a partner that may be unrelated.
    unknown_vote: float = 0.01  # The factor on the vote of a partner's unknown letter.
    largest_placed_hole: int = 7  # As `largest_hole`. One row's evidence has more holes than a group's.
    wave_growth: float = 0.25  # Each wave has this share of the rows placed so far, whose insertions it can match.
    shortest_chained: int = 10  # A shorter sequence is laid without gaps where most of its letters agree,
    hosts_of_short: int = 8  # along the nearest row or one of this many longest.

    # Tidying.
    end_residues: int = 6  # A gap among this many last residues of a row is closed,
    agreement_for_a_gap: float = 2.0  # unless that loses more agreeing letters than this.
    repeat_purity: float = 0.85  # One letter must have this share of a column, for it to be part of a repeat.

    # Tandem repeats. They are sought by words of a length, in windows of at least a size, that have an identity.
    repeats_of_dna: tuple[int, int, float] = (6, 24, 0.75)
    repeats_of_proteins: tuple[int, int, float] = (3, 14, 0.6)
    repeat_rows: int = 4  # This many of the longer rows are searched,
    repeat_periods: int = 20  # each for this many periods.
    share_of_a_copy: float = 0.7  # Two rows have different numbers of copies if they differ by this share of one,
    shortest_copy: int = 4  # which counts as at least this long.
    repeat_doubt: float = 0.7  # The share of matches between two such rows that are wrong, if the copies are alike.
    telling_sites: float = 10.0  # The doubt falls by a factor of e for this many sites that tell two copies apart.

    # Pairs.
    protein_gap_weight: float = 0.8  # What a right gap earns under the trained model for a pair of proteins.
    pair_tolerance: float = 1e-3  # In nats: a twentieth of a standard error.
    fitted_residues: int = 50_000  # So many are enough to fit a model for aligning a much longer pair.
    shortest_sampled: int = 150_000  # Below this, a sample would save little time.
    near_an_end: int = 20  # A gap within this many matches of an end may be missing data.
    overhang_of_long: float = 0.02  # This share of a long pair must be missing, to repay the slower free ends.
    stranded_matches: int = 8  # At the end of a long pair, this few matches beyond a longer gap are chance.

    # Genes. The costs are in matched bases.
    shortest_gene: int = 90  # A shorter sequence may be an open reading frame by chance.
    frame_references: int = 3  # This many open genes vote for the frame of each other gene,
    most_frame_references: int = 500  # and they are chosen from this many.
    shift_cost: float = 12.0  # A change of frame must gain this much,
    shift_cost_if_open: float = 60.0  # or this much in a gene that is open as it is.
    stop_cost: float = 6.0
    open_share: float = 0.8  # An alignment is one of genes if this share of its rows have no inner stop.


TUNED = Tuning()
