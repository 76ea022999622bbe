from jaxalign.dp._emissions import Table, Vectors
from jaxalign.dp._lattice import Lattice, Move
from jaxalign.dp._partition import expected_counts, log_partition
