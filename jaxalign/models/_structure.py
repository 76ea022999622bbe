"""The two-level pair HMM of Löytynoja and Goldman (2008): classes of site, each with a process of its own."""

import re
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxalign._errors import InputError
from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.data._alphabet import Alphabet
from jaxalign.models._codon import Codon
from jaxalign.models._indel import Chain
from jaxalign.models._model import Model
from jaxalign.models._numerics import matmul
from jaxalign.models._parameters import Checked, Number, Scalar, parameter
from jaxalign.models._substitution import SubstitutionModel

MOST_CLASSES = 32


@final
class StructureClass(Checked):
    """A kind of region. With a `Codon` model its columns come in threes, and its gaps only between codons.

    Args:
        name: letters, digits, `_` and `-`. It prefixes the parameters' names, as in `slow.rate`.
        substitution: its process, which runs `speed` times as fast as the clock.
        rate, gap_ext, match_ext: as in `Prank`. With a rate of None the class has no gaps, and costs less.
        long_rate, long_ext: a second kind of gap, if `long_rate` is given.
        to: the probability of moving to each other class, whenever a new column is drawn. What is left is that of
            staying. Classes that are not listed cannot follow, and cost no time.
    """

    name: str = eqx.field(static=True)
    substitution: SubstitutionModel = eqx.field()
    rate: Number = parameter("rate", default=None)
    gap_ext: Number = parameter("probability", default=None)
    match_ext: Number = parameter("probability", default=None)
    speed: Number = parameter("positive", default=1.0)
    long_rate: Number = parameter("rate", default=None)
    long_ext: Number = parameter("probability", default=None)
    to: Mapping[str, Number] = parameter("probability", default_factory=dict)

    def __check_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"[\w-]{1,40}", self.name):
            raise InputError(f"a class's name is made of letters, digits, _ and -, unlike {self.name!r}")
        if not isinstance(self.substitution, SubstitutionModel) or not isinstance(self.to, dict):
            raise TypeError("a class takes a substitution model, and `to` as a dict")
        if (self.rate is None) != (self.gap_ext is None) or (self.long_rate is None) != (self.long_ext is None):
            raise InputError(f"in class {self.name}, rate goes with gap_ext, and long_rate with long_ext")
        if all(isinstance(p, float) for p in self.to.values()) and sum(self.to.values()) > 1:
            raise InputError(f"the probabilities of leaving class {self.name} sum to more than 1")

    @property
    def _period(self) -> int:
        return 3 if isinstance(getattr(self.substitution, "base", self.substitution), Codon) else 1

    @property
    def _gaps(self) -> list[tuple[Number, Number]]:
        return [gap for gap in ((self.rate, self.gap_ext), (self.long_rate, self.long_ext)) if gap[0] is not None]


@final
class StructureModel(Checked):
    """A model whose process changes along the sequences. It serves wherever a `Model` does, but in simulation.

    A path starts from the classes' stationary distribution, and ends as under `Prank`.

    Args:
        indel_scale: multiplies every class's indel rates. With None it is 1, and no parameter.
        ends: "native", or "free" for overhangs, each of which weighs `overhang` whatever its length.
    """

    classes: tuple[StructureClass, ...] = eqx.field(converter=tuple)
    indel_scale: Number = parameter("positive", default=None)
    ends: Literal["native", "free"] = eqx.field(static=True, default="native")
    overhang: Number = parameter("positive", default=None)

    def __check_init__(self) -> None:
        if not all(isinstance(c, StructureClass) for c in self.classes):
            raise TypeError("a StructureModel takes a list of StructureClass")
        if not 1 <= len(set(self.names)) == len(self.names) <= MOST_CLASSES:
            raise InputError(f"a structure model needs 1 to {MOST_CLASSES} classes, each with a name of its own")
        if len({c.substitution.alphabet for c in self.classes}) > 1 or self.ends not in ("native", "free"):
            raise InputError("the classes need one alphabet, and ends that are native or free")
        for c in self.classes:
            if unknown := c.to.keys() - ({*self.names} - {c.name}):
                raise InputError(f"class {c.name} leads to {unknown.pop()!r}, which is not another class")

    @property
    def alphabet(self) -> Alphabet:
        return self.classes[0].substitution.alphabet

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(c.name for c in self.classes)


AnyModel = Model | StructureModel


class State(NamedTuple):
    move: int
    owner: int  # the class
    kind: int  # the class and codon position, numbered through
    gap: int  # which kind of gap, or -1
    opens: bool  # whether it is the first of a codon, or no part of one
    closes: bool


def states_of(model: StructureModel) -> list[State]:
    """The states of a codon follow each other."""
    states, kind = [], 0
    for owner, c in enumerate(model.classes):
        for move, gap in [(MATCH, -1), *((move, gap) for gap in range(len(c._gaps)) for move in (INSERT, DELETE))]:
            states += [State(move, owner, kind + k, gap, k == 0, k == c._period - 1) for k in range(c._period)]
        kind += c._period
    return states


def links_of(model: StructureModel) -> Bool[np.ndarray, "states states"]:
    _, owners, _, _, opens, closes = map(np.array, zip(*states_of(model)))
    reaches = np.array([[name in (c.name, *c.to) for name in model.names] for c in model.classes])
    return np.where(closes[:, None], reaches[owners][:, owners] & opens[None], np.eye(len(owners), k=1, dtype=bool))


def _switches(model: StructureModel, dtype: Any) -> tuple[Float[Array, "classes classes"], Float[Array, " classes"]]:
    """With their stationary distribution: the limit, from an even start, of a chain that also waits."""
    leaving = jnp.array([[c.to.get(name, 0) for name in model.names] for c in model.classes], dtype)
    switches = leaving + jnp.diag(1 - leaving.sum(1))

    def square(power: Array, _: None) -> tuple[Array, None]:
        power = matmul(power, power)
        return power / power.sum(1, keepdims=True), None

    return switches, lax.scan(square, (switches + jnp.eye(len(switches), dtype=dtype)) / 2, length=30)[0].mean(0)


def chain_of(model: StructureModel, t: Scalar) -> Chain:
    extend, draw, states = [], [], states_of(model)
    scale = 1 if model.indel_scale is None else model.indel_scale
    for state in states:
        c = model.classes[state.owner]
        opening = [-jnp.expm1(-scale * rate * t) for rate, _ in c._gaps]
        extend.append((0 if c.match_ext is None else c.match_ext) if state.gap < 0 else c._gaps[state.gap][1])
        draw.append(float(state.opens) * (1 - 2 * sum(opening) if state.gap < 0 else opening[state.gap]))
    extends, draws, (switches, start) = jnp.array(extend, t.dtype), jnp.array(draw, t.dtype), _switches(model, t.dtype)
    _, owners, _, _, opens, closes = map(np.array, zip(*states))
    again = np.eye(len(states), dtype=t.dtype)[np.flatnonzero(opens)[opens.cumsum() - 1]]
    onward = extends[:, None] * again + (1 - extends)[:, None] * switches[owners][:, owners] * draws[None]
    transitions = jnp.where(closes[:, None], onward, np.eye(len(states), k=1, dtype=t.dtype))
    return Chain.of(start[owners] * draws, transitions, jnp.where(closes, 1 - extends, 0), jnp.ones_like(t))


def site_kinds(model: AnyModel, dtype: Any) -> tuple[Float[Array, " kinds"], list[tuple[Array, Array]]]:
    """The share of each kind of site; and for each, its frequencies and the generators of which it is a mixture."""
    if isinstance(model, Model):
        return jnp.ones(1, dtype), [(model.substitution._frequencies(dtype), model.substitution._generators(dtype))]
    kinds = [
        (c.substitution._frequencies(dtype), generators)
        for c in model.classes
        for generators in jnp.split(c.speed * c.substitution._generators(dtype), c._period)
    ]
    shares = _switches(model, dtype)[1][np.repeat(np.arange(len(model.classes)), [c._period for c in model.classes])]
    return shares / shares.sum(), kinds
