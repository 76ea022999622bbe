"""A head as bytes: NumPy's .npz, with a version and nothing pickled. docs/files.md describes the format."""

import io
import zipfile
import zlib
from importlib import resources

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._parallel import once
from jaxalign.nn._head import FEATURES, Head, Projection, Scoring

FORMAT = 1
# What NumPy raises for a file that is no .npz, or is damaged.
NPZ_ERRORS = (ValueError, KeyError, TypeError, EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error)


def as_stored(projection: Projection) -> Projection:
    """Half precision loses nothing that matters."""
    return Projection._make(np.asarray(matrix, np.float16) for matrix in projection)


def head_bytes(head: Head) -> bytes:
    arrays = {
        "format": FORMAT,
        "language_model": head.language_model or "",
        "layers": np.array(head.layers, np.int32),
        "held_out_score": head.held_out_score,
        "means": head._means,
        "deviations": head._deviations,
        **as_stored(head._projection)._asdict(),
        **head._scoring._asdict(),
    }
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    return stream.getvalue()


def _head_in(stored: np.lib.npyio.NpzFile) -> Head:
    if int(stored["format"]) > FORMAT:
        raise InputError(f"it has format {int(stored['format'])}, which is from a later release; upgrade jaxalign")

    def array(name: str, *shape: int) -> np.ndarray:
        found = stored[name].astype(np.float32)
        if found.shape != shape or not np.isfinite(found).all():
            raise ValueError(f"{name} is damaged")
        return found

    width, hidden = stored["to_hidden"].shape
    projection = (
        array("linear", width, FEATURES),
        array("to_hidden", width, hidden),
        array("from_hidden", hidden, FEATURES),
    )
    layers, deviations = tuple(map(int, stored["layers"])), array("deviations", width)
    if not (deviations > 0).all() or min(layers, default=1) < 1:
        raise ValueError("its deviations or its layers are damaged")
    return Head(
        language_model=str(stored["language_model"]) or None,
        layers=layers,
        held_out_score=float(stored["held_out_score"]),
        _means=array("means", width),
        _deviations=deviations,
        _projection=Projection(*projection),
        _scoring=Scoring._make(array(name, *like.shape) for name, like in Scoring.first()._asdict().items()),
    )


def parse_head(data: bytes) -> Head:
    try:
        return _head_in(np.lib.npyio.NpzFile(io.BytesIO(data)))
    except InputError:
        raise
    except NPZ_ERRORS:
        raise InputError("it is no head, or it is damaged; make one with `jaxalign train`") from None


@once
def shipped_head(language_model: str) -> Head:
    """From benchmarks/train_heads.py."""
    return parse_head((resources.files(__package__) / "heads" / f"{language_model}.npz").read_bytes())
