"""What the screening of a family has found, for the notes and the report."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from jaxalign._runtime._messages import listed, log

Cause = Literal["empty", "unknown", "unrelated", "rotated", "reversed"]

_SHOWN = 5
_WARNINGS: dict[Cause, str] = {
    "unknown": "left out, since they have no known letter: %s",
    "unrelated": "left out, since they look unrelated to the others: %s; `keep_unrelated=True` keeps them",
    "rotated": "left out, since they are not colinear with the others: %s; `keep_unrelated=True` keeps them",
    "reversed": "left out, since they were aligned on the wrong strand: %s; align the sequences again",
}


class Stretch(NamedTuple):
    """A part of one sequence that counts as no indel.

    Attributes:
        sequence: its name.
        kind: "missing" if the sequence lacks it, "extra" if its relatives do, and "unknown" for a run of N, X or ?.
        start: how many of the sequence's residues come before it, on the strand that was given.
        stop: the same for its end. For a missing stretch that is `start`.
        length: in residues.
    """

    sequence: str
    kind: Literal["missing", "extra", "unknown"]
    start: int
    stop: int
    length: int

    def on_the_other_strand(self, residues: int) -> "Stretch":
        """In a sequence of so many residues."""
        return self._replace(start=residues - self.stop, stop=residues - self.start)

    def in_bases(self) -> "Stretch":
        """From one that is counted in codons."""
        return self._replace(start=3 * self.start, stop=3 * self.stop, length=3 * self.length)

    def __str__(self) -> str:
        if self.kind != "missing":
            return f"{self.sequence!r} has {self.kind} residues at {self.start + 1:,} to {self.stop:,}"
        place = f"after its residue {self.start:,}" if self.start else "at its start"
        return f"{self.sequence!r} lacks about {self.length:,} residues {place}"


class Candidate(NamedTuple):
    """A substitution model, as fitted to a first alignment."""

    name: str
    log_likelihood: float
    parameters: int
    bic: float


@dataclasses.dataclass(frozen=True)
class Findings:
    """
    Attributes:
        turned: the members that were on the other strand.
        left_out: those that take no part, each with the cause.
        genetic_code: if the sequences were read as genes.
        candidates: if the substitution model was chosen by the data, the best first.
    """

    turned: Sequence[str] = ()
    left_out: Mapping[str, Cause] = dataclasses.field(default_factory=dict)
    stretches: Sequence[Stretch] = ()
    genetic_code: int | None = None
    candidates: Sequence[Candidate] = ()

    def note(self) -> None:
        """Tells of the members that are left out and of the stretches. Turning a member has a note of its own."""
        for cause, warning in _WARNINGS.items():
            if names := [name for name, own in self.left_out.items() if own == cause]:
                log.warning(warning, listed(names))
        if self.stretches:
            longest = sorted(self.stretches, key=lambda stretch: -stretch.length)[:_SHOWN]
            others = len(self.stretches) - len(longest)
            more = f"; and {others:,} shorter ones, which the `report` lists" if others else ""
            log.info("taken for artefacts, and not for indels: %s%s", "; ".join(map(str, longest)), more)

    def for_report(self) -> dict[str, object]:
        """Residues are counted from 1. A missing stretch lay between `last` and `first`."""
        stretches = [
            {"sequence": own.sequence, "kind": own.kind, "first": own.start + 1, "last": own.stop, "length": own.length}
            for own in self.stretches
        ]
        extras = {"genetic_code": self.genetic_code, "substitution_models": [own._asdict() for own in self.candidates]}
        found = {"turned": list(self.turned), "left_out": dict(self.left_out), "stretches": stretches}
        return found | {key: value for key, value in extras.items() if value}
