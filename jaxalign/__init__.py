"""Statistical alignment in JAX: differentiable, batched and fast."""

import importlib as _importlib
import typing as _typing

__version__ = "0.4.0"

if _typing.TYPE_CHECKING:
    from jaxalign._api import *  # noqa: F403
else:
    # The names are loaded on first use, so that `jaxalign --help` need not import JAX.
    _SUBPACKAGES = ("cli", "data", "dp", "fit", "io", "jobs", "models", "msa", "nn", "pairwise", "phylo", "plot", "sim")

    def __getattr__(name: str) -> object:
        # `from jaxalign import dp` asks here before it imports the subpackage.
        if name in _SUBPACKAGES:
            return _importlib.import_module(f"jaxalign.{name}")
        if name == "__all__" or not name.startswith("_"):
            api = _importlib.import_module("jaxalign._api")
            globals().update({public: getattr(api, public) for public in api.__all__}, __all__=api.__all__)
        if name not in globals():
            raise AttributeError(f"module 'jaxalign' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return __getattr__("__all__")
