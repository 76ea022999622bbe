"""The two-level pair HMM of Löytynoja and Goldman (2008): classes of site, each with a process of its own."""

import re
from collections.abc import Collection, Mapping
from typing import ClassVar, Literal, NamedTuple, Self, final, get_args

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._tracing import is_concrete
from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.data._alphabet import PROTEIN, Alphabet
from jaxalign.models._model import TYPICAL_RATE, AnyModel, Model
from jaxalign.models._numerics import matmul
from jaxalign.models._parameters import (
    Checked,
    Number,
    Scalar,
    alternatives,
    named_parameters,
    parameter,
    traceable,
    with_parameters,
)
from jaxalign.models._precision import on_host, precision_of
from jaxalign.models._protocols import Emissions, Regions
from jaxalign.models._weights import Chain, Layout
from jaxalign.models.indel._ends import MISSING_END, free_ends, observed_ends, with_overhangs
from jaxalign.models.indel._general import GeneralIndel
from jaxalign.models.indel._indel import Query
from jaxalign.models.indel._lengths import Geometric, LengthTable
from jaxalign.models.indel._symmetric import RS07
from jaxalign.models.substitution._empirical import LG
from jaxalign.models.substitution._site_kind import SiteKind
from jaxalign.models.substitution._substitution import SubstitutionModel

_Ends = Literal["native", "free", "observed"]

MOST_CLASSES = 32
_LONGEST_GAP = 100_000  # that is simulated in a class with two kinds of gap


@final
class StructureClass(Checked):
    """A kind of region. With a `Codon` model its columns come in threes, and its gaps only between codons.

    Args:
        name: letters, digits, `_` and `-`. It prefixes the parameters' names, as in `slow.rate`.
        substitution: its process.
        speed: how many times as fast as the clock that runs.
        rate, gap_ext, match_ext: as in `Prank`. With a rate of None the class has no gaps, and costs less.
        long_rate, long_ext: a second kind of gap, if `long_rate` is given.
        to: the probability of moving to each other class, whenever a new column is drawn. What is left is that of
            staying. Classes that are not listed cannot follow, and cost no time.
    """

    name: str = eqx.field(static=True)
    substitution: SubstitutionModel = eqx.field(converter=traceable)
    rate: Number | None = parameter("rate", default=None)
    gap_ext: Number | None = parameter("probability", default=None)
    match_ext: Number | None = parameter("probability", default=None)
    speed: Number = parameter("positive", default=1.0)
    long_rate: Number | None = parameter("rate", default=None)
    long_ext: Number | None = parameter("probability", default=None)
    to: Mapping[str, Number] = alternatives()

    def __check_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"[\w-]{1,40}", self.name):
            raise InputError(f"a class's name is made of letters, digits, _ and -, unlike {self.name!r}")
        if not isinstance(self.substitution, SubstitutionModel) or not isinstance(self.to, dict):
            raise TypeError("a class takes a substitution model, and `to` as a dict")
        if (self.rate is None) != (self.gap_ext is None) or (self.long_rate is None) != (self.long_ext is None):
            raise InputError(f"in class {self.name}, rate goes with gap_ext, and long_rate with long_ext")
        if is_concrete(self.to) and np.any(sum(map(np.asarray, self.to.values())) > 1):
            raise InputError(f"the probabilities of leaving class {self.name} sum to more than 1")

    @property
    def _gaps(self) -> list[tuple[Number, Number]]:
        kinds = ((self.rate, self.gap_ext), (self.long_rate, self.long_ext))
        return [(rate, ext) for rate, ext in kinds if rate is not None and ext is not None]

    @property
    def _match_ext(self) -> Number:
        return 0 if self.match_ext is None else self.match_ext

    def _in_continuous_time(self, scale: float) -> GeneralIndel:
        """The indels in continuous time that its columns approximate. On the host."""
        rates, exts = np.array(self._gaps or [(0, 0)], float).T
        total = float(scale * rates.sum() * (1 - self._match_ext))
        if len(rates) == 1 or not total:
            return GeneralIndel(total, total, Geometric(exts[0]))
        longer_by = np.arange(min(20 / (1 - exts.max()), _LONGEST_GAP))
        return GeneralIndel(total, total, LengthTable((rates * (1 - exts)) @ exts[:, None] ** longer_by))


class _State(NamedTuple):
    move: int
    owner: int  # the class
    kind: int  # the class and codon position, numbered through
    gap: int  # which kind of gap, or -1
    opens: bool  # whether it is the first of a codon, or no part of one
    closes: bool


@final
class StructureModel(AnyModel):
    """A model whose process changes along the sequences. It serves wherever a `Model` does.

    A path starts from the classes' stationary distribution, and ends as under `Prank`.

    Args:
        classes: the kinds of site.
        indel_scale: multiplies every class's indel rates. With None it is 1, and no parameter.
        ends: "native"; "free", to allow overhangs; or "observed", to allow artefacts anywhere, as in `Model`.
        overhang: the weight of each at an end, whatever its length.
    """

    classes: tuple[StructureClass, ...] = eqx.field(converter=tuple)
    indel_scale: Number | None = parameter("positive", default=None)
    ends: _Ends = eqx.field(static=True, default="native")
    overhang: Number | None = parameter("positive", default=None)
    _from_stand_in: ClassVar[tuple[str, ...]] = ("indel_scale",)

    def __check_init__(self) -> None:
        if not all(isinstance(c, StructureClass) for c in self.classes):
            raise TypeError("a StructureModel takes a list of StructureClass")
        if not 1 <= len(set(self.names)) == len(self.names) <= MOST_CLASSES:
            raise InputError(f"a structure model needs 1 to {MOST_CLASSES} classes, each with a name of its own")
        if len({c.substitution.alphabet for c in self.classes}) > 1 or self.ends not in get_args(_Ends):
            raise InputError("the classes need one alphabet, and ends that are native, free or observed")
        for c in self.classes:
            if unknown := c.to.keys() - ({*self.names} - {c.name}):
                raise InputError(f"class {c.name} leads to {unknown.pop()!r}, which is not another class")

    @property
    def alphabet(self) -> Alphabet:
        return self.classes[0].substitution.alphabet

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(c.name for c in self.classes)

    @property
    def _class_names(self) -> tuple[str, ...]:
        return self.names

    @property
    def _periods(self) -> list[int]:
        return [c.substitution._period for c in self.classes]

    @property
    def _indel_scale(self) -> Number:
        return 1 if self.indel_scale is None else self.indel_scale

    def _states(self) -> list[_State]:
        """The states of a codon follow each other."""
        states = []
        kind = 0
        for owner, (c, period) in enumerate(zip(self.classes, self._periods)):
            gaps = [(move, gap) for gap in range(len(c._gaps)) for move in (INSERT, DELETE)]
            for move, gap in [(MATCH, -1), *gaps]:
                states += [_State(move, owner, kind + k, gap, k == 0, k == period - 1) for k in range(period)]
            kind += period
        return states

    def _layout(self) -> Layout:
        moves, owners, kinds, _, opens, closes = map(np.array, zip(*self._states()))
        reaches = np.array([[name in (c.name, *c.to) for name in self.names] for c in self.classes])
        links = np.where(closes[:, None], reaches[owners][:, owners] & opens[None], np.eye(len(moves), k=1, dtype=bool))
        classes = tuple(owner for owner, period in enumerate(self._periods) for _ in range(period))
        layout = Layout(
            "chain", tuple(moves.tolist()), tuple(kinds.tolist()), tuple(map(tuple, links.tolist())), classes
        )
        return with_overhangs(layout, self.ends, opens, closes)

    def _leaving(self) -> list[list[Number]]:
        return [[c.to.get(name, 0) for name in self.names] for c in self.classes]

    def _switches(self, dtype: DTypeLike) -> tuple[Float[Array, "classes classes"], Float[Array, " classes"]]:
        """With their stationary distribution: the limit, from an even start, of a chain that also waits."""
        leaving = jnp.array(self._leaving(), dtype)
        switches = leaving + jnp.diag(jnp.maximum(1 - leaving.sum(1), 0))

        def square(power: Array, _: None) -> tuple[Array, None]:
            power = matmul(power, power)
            return power / power.sum(1, keepdims=True), None

        return switches, lax.scan(square, (switches + jnp.eye(len(switches), dtype=dtype)) / 2, length=30)[0].mean(0)

    def _gap_weights(self, query: Query) -> Chain:
        dtype = query.t.dtype
        states = self._states()
        extend = []
        draw = []
        for state in states:
            c = self.classes[state.owner]
            opening = [-jnp.expm1(-self._indel_scale * rate * query.t) for rate, _ in c._gaps]
            extend.append(c._match_ext if state.gap < 0 else c._gaps[state.gap][1])
            draw.append(float(state.opens) * (1 - 2 * sum(opening) if state.gap < 0 else opening[state.gap]))
        extends, draws = jnp.array(extend, dtype), jnp.array(draw, dtype)
        switches, start = self._switches(dtype)
        _, owners, _, _, opens, closes = map(np.array, zip(*states))
        again = np.eye(len(states), dtype=dtype)[np.flatnonzero(opens)[opens.cumsum() - 1]]
        onward = extends[:, None] * again + (1 - extends)[:, None] * switches[owners][:, owners] * draws[None]
        transitions = jnp.where(closes[:, None], onward, np.eye(len(states), k=1, dtype=dtype))
        chain = Chain.of(start[owners] * draws, transitions, jnp.where(closes, 1 - extends, 0), jnp.ones((), dtype))
        if self.ends == "free":
            return free_ends(self._layout(), chain, 1 if self.overhang is None else self.overhang)
        if self.ends == "observed":
            return observed_ends(self._layout(), chain, MISSING_END if self.overhang is None else self.overhang)
        return chain

    def _site_kinds(self, dtype: DTypeLike) -> tuple[Float[Array, " kinds"], list[SiteKind]]:
        kinds: list[SiteKind] = []
        for c, period in zip(self.classes, self._periods):
            whole = c.substitution._site_kind(dtype)
            whole = whole._replace(rates=c.speed * whole.rates, shares=period * whole.shares)
            kinds += map(SiteKind._make, zip(*(jnp.split(array, period) for array in whole)))
        shares = self._switches(dtype)[1][np.repeat(np.arange(len(self.classes)), self._periods)]
        return shares / shares.sum(), kinds

    def _emissions(self, t: Scalar) -> Emissions:
        shares, kinds = self._site_kinds(t.dtype)
        unpaired, whole = jnp.stack([kind.mean_freqs for kind in kinds]), SiteKind.side_by_side(kinds)
        by_process = whole.root[:, :, None] * whole.matrices(t[None])[0]
        by_kind = jnp.split(by_process, np.cumsum([kind.rates.size for kind in kinds])[:-1])
        pairs = jnp.stack([own.sum(0) for own in by_kind])
        return pairs, (shares[:, None] * unpaired).sum(0), unpaired

    def _regions(self) -> Regions:
        self = on_host(self, float)
        leaving = np.array(self._leaving(), float)
        start = np.linalg.matrix_power((leaving + np.diag(2 - leaving.sum(1))) / 2, 2**24).mean(0).clip(0)
        leaving *= 1 - np.array([c._match_ext for c in self.classes], float)[:, None]
        indels = [c._in_continuous_time(float(self._indel_scale)) for c in self.classes]
        return Regions([*indels], self._periods, start / start.sum(), leaving + np.diag(1 - leaving.sum(1)).clip(0))

    def _stand_in(self) -> Model:
        substitution = LG() if self.alphabet == PROTEIN else self.classes[0].substitution
        return Model(RS07(TYPICAL_RATE, 0.75), substitution, "stationary")

    def _with_indel_rate(self, rate: float) -> Self:
        return with_parameters(self, {"indel_scale": np.asarray(rate / TYPICAL_RATE, precision_of(self))})

    def _differentiated(self, free: Collection[str]) -> tuple[str, ...]:
        return tuple(name for name in named_parameters(self) if name in (*free, *self._from_stand_in))

    def _held(self, aligning: bool) -> list[str]:
        if aligning:
            return [name for name in named_parameters(self) if name not in self._from_stand_in]
        # Otherwise the clock and the indel scale could not be told from the classes' own rates.
        scales = [name for name in named_parameters(self) if name in (f"{self.names[0]}.speed", "indel_scale")]
        return super()._held(aligning) + scales

    def _counted_frequencies(self) -> list[str]:
        """Frequencies that are not all equal were chosen for their class."""
        parameters = named_parameters(self)
        return [name for name in super()._counted_frequencies() if not np.ptp(parameters[name].value)]
