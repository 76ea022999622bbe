"""One JAX primitive that runs a task on whichever engine suits the platform that it is compiled for.

On a CPU that is the C++ kernel, and on NVIDIA's GPUs the CUDA kernel, each as one custom call for a whole batch.
Elsewhere, and in an exported program, which must run without jaxalign, it is the task's scan. So it is for whatever the
CUDA kernel does not cover or cannot finish. The scan is traced only if it is needed.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

from jaxalign._runtime import _exported, _native
from jaxalign._runtime._mapping import broadcast_map, split_over, varying_like
from jaxalign.dp.cuda._tasks import OnGpu
from jaxalign.dp.cuda._trial import usable_toolchain

# The scan keeps some hundreds of bytes for each cell.
_MOST_REDONE_CELLS = 2**22
_MOST_REDONE_PAIRS = 16


@dataclasses.dataclass(frozen=True)
class Task:
    """Each function takes the call's static options, if there are any, and then its arguments for one pair.

    Attributes:
        name: the kernel's name for it.
        scan: computes it in JAX.
        results: gives what `scan` returns as a pytree of `jax.ShapeDtypeStruct`, beginning with a scalar.
        operands: lists the arrays in the order in which the kernel reads them. Constants are NumPy's.
        on_gpu: how the CUDA kernel computes it, if it does.
    """

    name: str
    scan: Callable[..., PyTree]
    results: Callable[..., PyTree]
    operands: Callable[..., list[Array | np.ndarray]]
    on_gpu: OnGpu | None = None

    def __call__(self, *arguments: PyTree, options: tuple[Hashable, ...] = ()) -> PyTree:
        """The results have no derivative."""
        return self._bound(jax.lax.stop_gradient(arguments), options)

    def symmetric(self, arguments: tuple[PyTree, ...], direction: PyTree, options: tuple[Hashable, ...]) -> PyTree:
        """For a task that gives a zero, and a symmetric matrix times its last argument. Returns that product.

        It is its own transpose, so it serves in both modes. Its own derivatives are JAX's, of the scan.
        """
        return self._bound((*arguments, direction), options)[1]

    def _bound(self, arguments: tuple[PyTree, ...], options: tuple[Hashable, ...]) -> PyTree:
        leaves, structure = jax.tree.flatten(varying_like(arguments, arguments))
        results, result_structure = jax.tree.flatten(self.results(*options, *arguments))
        call = _Call(self, options, structure, tuple((r.shape, r.dtype) for r in results))
        return jax.tree.unflatten(result_structure, _primitive.bind(*leaves, call=call, batch_rank=0))


@dataclasses.dataclass(frozen=True)
class _Call:
    task: Task
    options: tuple[Hashable, ...]
    structure: jax.tree_util.PyTreeDef
    results: tuple[tuple[tuple[int, ...], np.dtype], ...]

    def __repr__(self) -> str:
        return self.task.name

    def arguments(self, leaves: Sequence[Array]) -> tuple[PyTree, ...]:
        return *self.options, *jax.tree.unflatten(self.structure, leaves)


# Its operands all begin with `batch_rank` axes, each of which has the batch's size or a size of 1.
_primitive = Primitive("jaxalign_sweep")
_primitive.multiple_results = True


@jax.jit(static_argnames=("call", "batch_rank"))
def _compiled(*leaves: Array, call: _Call, batch_rank: int) -> list[Array]:
    return _primitive.bind(*leaves, call=call, batch_rank=batch_rank)


@_primitive.def_impl
def _outside_jit(*leaves: Array, call: _Call, batch_rank: int) -> list[Array]:
    with jax.disable_jit(False):
        return _compiled(*leaves, call=call, batch_rank=batch_rank)


def _batch_shape(leaves: Sequence[Array | jax.core.ShapedArray], batch_rank: int) -> tuple[int, ...]:
    return jnp.broadcast_shapes(*(leaf.shape[:batch_rank] for leaf in leaves))


@_primitive.def_abstract_eval
def _result_types(*types: jax.core.ShapedArray, call: _Call, batch_rank: int) -> list[jax.core.ShapedArray]:
    batch = _batch_shape(types, batch_rank)
    whole = jax.NamedSharding(max((t.sharding.mesh for t in types), key=lambda mesh: len(mesh.axis_names)), jax.P())
    return [
        types[0].update(shape=batch + shape, dtype=dtype, weak_type=False, sharding=whole)
        for shape, dtype in call.results
    ]


def _batched(
    leaves: Sequence[Array], axes: Sequence[int | None], *, call: _Call, batch_rank: int
) -> tuple[list[Array], list[int]]:
    """`vmap` adds an axis to the one call. If that axis is explicitly sharded, each device computes its own part."""
    leaves = [leaf[None] if axis is None else jnp.moveaxis(leaf, axis, 0) for leaf, axis in zip(leaves, axes)]
    bind = functools.partial(_primitive.bind, call=call, batch_rank=batch_rank + 1)
    shardings = [jax.typeof(leaf).sharding for leaf in leaves]
    if sharded := next((sharding for sharding in shardings if sharding.spec[0] is not None), None):
        results = split_over(sharded.mesh, sharded.spec[0], bind, leaves, [axis is not None for axis in axes])
    else:
        results = bind(*leaves)
    return results, [0] * len(results)


def _by_scan(*leaves: Array, call: _Call, batch_rank: int) -> list[Array]:
    def one_pair(*leaves: Array) -> list[Array]:
        return jax.tree.leaves(call.task.scan(*call.arguments(leaves)))

    return broadcast_map(one_pair, leaves, [leaf.shape[:batch_rank] for leaf in leaves])


def _differentiated(
    leaves: Sequence[Array], tangents: Sequence[Array], *, call: _Call, batch_rank: int
) -> tuple[list[Array], list[Array]]:
    """Only a symmetric task is ever asked for this, or for its transpose."""
    by_scan = functools.partial(_by_scan, call=call, batch_rank=batch_rank)
    changes = jax.jvp(by_scan, tuple(leaves), tuple(map(ad.instantiate_zeros, tangents)))[1]
    return _primitive.bind(*leaves, call=call, batch_rank=batch_rank), changes


def _transposed(cotangents: Sequence[Array], *leaves: PyTree, call: _Call, batch_rank: int) -> list[Array | None]:
    held = len(leaves) - (len(cotangents) - 1)
    direction = map(ad.instantiate_zeros, cotangents[1:])
    products = _primitive.bind(*leaves[:held], *direction, call=call, batch_rank=batch_rank)[1:]

    def summed(leaf: PyTree, product: Array) -> Array | None:
        """Over the axes of the batch that the leaf shares."""
        if not ad.is_undefined_primal(leaf):
            return None
        return product.sum([axis for axis in range(batch_rank) if leaf.aval.shape[axis] == 1], keepdims=True)

    return [*[None] * held, *map(summed, leaves[held:], products)]


@functools.cache
def _target(instruction_set: str) -> str:
    name = _native.target_name(instruction_set)
    jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(_native.library(instruction_set).jaxalign_run), platform="cpu")
    return name


def _by_kernel(instruction_set: str, *leaves: Array, call: _Call, batch_rank: int) -> Sequence[Array]:
    operands = [
        operand.reshape((1,) * batch_rank + operand.shape) if isinstance(operand, np.ndarray) else operand
        for operand in call.task.operands(*call.arguments(leaves))
    ]
    batch = _batch_shape(leaves, batch_rank)
    results = [jax.ShapeDtypeStruct(batch + shape, dtype) for shape, dtype in call.results]
    return jax.ffi.ffi_call(_target(instruction_set), results)(*varying_like(operands, leaves), task=call.task.name)


def _with_one_batch_axis(leaves: Sequence[Array], batch_rank: int) -> list[Array]:
    """A leaf that all pairs share keeps a size of 1 there."""
    batch = _batch_shape(leaves, batch_rank)
    flat = []
    for leaf in leaves:
        own, rest = leaf.shape[:batch_rank], leaf.shape[batch_rank:]
        whole = leaf if math.prod(own) == 1 else jnp.broadcast_to(leaf, batch + rest)
        flat.append(whole.reshape(math.prod(whole.shape[:batch_rank]), *rest))
    return flat


def _widened(leaf: Array) -> Array:
    """To float64 if JAX has that on. The logarithms of weights that lacked range are so large that digits are short."""
    return leaf.astype(float) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf


def _finished_by_scan(
    call: _Call, leaves: Sequence[Array], cells: int, is_done: Array, results: dict[int, Array]
) -> dict[int, Array]:
    """The pairs that are not done go a few at a time, so that they cost neither time nor memory for the others."""
    order = jnp.argsort(is_done, stable=True).astype(jnp.int32)
    size = min(max(_MOST_REDONE_CELLS // cells, 1), _MOST_REDONE_PAIRS, len(order))

    def redo(state: tuple[Array, dict[int, Array]]) -> tuple[Array, dict[int, Array]]:
        start, results = state
        rows = jax.lax.dynamic_slice_in_dim(order, start, size)
        found = _by_scan(
            *(_widened(leaf if len(leaf) == 1 else leaf[rows]) for leaf in leaves), call=call, batch_rank=1
        )
        rows = jnp.where(is_done[rows], len(order), rows)
        return start + size, {
            k: old.at[rows].set(found[k].astype(old.dtype), mode="drop") for k, old in results.items()
        }

    count = (~is_done).sum(dtype=jnp.int32)
    return jax.lax.while_loop(lambda state: state[0] < count, redo, varying_like((jnp.int32(0), results), leaves))[1]


def _by_cuda(platform: str, *leaves: Array, call: _Call, batch_rank: int) -> list[Array]:
    batch, flat, on_gpu = _batch_shape(leaves, batch_rank), _with_one_batch_axis(leaves, batch_rank), call.task.on_gpu
    variant = on_gpu.variant(*call.arguments(flat)) if on_gpu and math.prod(batch) else None
    toolchain = variant and usable_toolchain(platform)
    if not (on_gpu and variant and toolchain):
        return _by_scan(*leaves, call=call, batch_rank=batch_rank)
    is_done, found = on_gpu.compute(toolchain, variant, *call.arguments(flat))
    by_place = enumerate(jax.tree.leaves(found, is_leaf=lambda result: result is None))
    results = {k: result for k, result in by_place if result is not None}
    results = _finished_by_scan(call, flat, variant.rows * variant.columns, is_done, results)
    results = dict(zip(results, on_gpu.finish(list(results.values()), *call.arguments(flat))))
    others = _by_scan(*leaves, call=call, batch_rank=batch_rank) if len(results) < len(call.results) else []
    return [
        results[k].reshape(batch + shape) if k in results else others[k] for k, (shape, _) in enumerate(call.results)
    ]


def _is_exported(context: mlir.LoweringRuleContext) -> bool:
    """JAX has no public way to ask. If this one goes, `jit` still works, and `jax.export` refuses the kernel's call."""
    try:
        return context.module_context.lowering_parameters.for_export and not _exported.is_for_the_cache()
    except AttributeError:
        return False


def _lowered_for_cpu(context: mlir.LoweringRuleContext, *values: PyTree, call: _Call, batch_rank: int) -> PyTree:
    is_exported = _is_exported(context)
    engine = _native.SCAN if is_exported else _native.engine("cpu")
    if engine == _native.SCAN and not is_exported:
        types = [aval for aval in context.avals_in if isinstance(aval, jax.core.ShapedArray)]
        longest = max(max(aval.shape[batch_rank:], default=1) for aval in types)
        pairs = math.prod(_batch_shape(types, batch_rank))
        _native.explain_if_slow(pairs * longest**2)
    others: dict[str, Callable[..., PyTree]] = {
        _native.SCAN: _by_scan,
        _native.CUDA: functools.partial(_by_cuda, "cpu"),
    }
    compute = others.get(engine, functools.partial(_by_kernel, engine))
    return mlir.lower_fun(compute)(context, *values, call=call, batch_rank=batch_rank)


def _lowered_for_cuda(context: mlir.LoweringRuleContext, *values: PyTree, call: _Call, batch_rank: int) -> PyTree:
    compute = _by_scan if _is_exported(context) else functools.partial(_by_cuda, "gpu")
    return mlir.lower_fun(compute)(context, *values, call=call, batch_rank=batch_rank)


ad.primitive_jvps[_primitive] = _differentiated
ad.primitive_transposes[_primitive] = _transposed
batching.primitive_batchers[_primitive] = _batched
mlir.register_lowering(_primitive, mlir.lower_fun(_by_scan))
mlir.register_lowering(_primitive, _lowered_for_cpu, platform="cpu")
mlir.register_lowering(_primitive, _lowered_for_cuda, platform="cuda")

# Programs from the cache call the kernel without having been lowered in this process.
if _native.engine("cpu") in _native.instruction_sets():
    _target(_native.engine("cpu"))
