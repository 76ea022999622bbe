"""What all figures share. matplotlib is optional, so it is imported on first use."""

import io
import os
import warnings
from types import ModuleType
from typing import TYPE_CHECKING, Any

from jaxalign._runtime._errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK, MUTED, DARK, MID, ACCENT = "#22262b", "#9aa3ad", "#08244f", "#3577b5", "#ffbe73"
UNALIGNED = "#d4d4d4"
TEXT_SIZE, TICK_SIZE = 14, 12
# For any text that holds a name: a `$` or a `_` in it is just that.
LABEL: dict[str, Any] = {"color": INK, "fontsize": TEXT_SIZE, "parse_math": False, "usetex": False}

_DPI = 200
# The formats, each with the metadata that keeps the date out of it.
_METADATA: dict[str, dict[str, None]] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def _matplotlib() -> ModuleType:
    try:
        import matplotlib
    except ImportError:
        raise InputError("plots need matplotlib; install it, or jaxalign's `plot` extra") from None
    return matplotlib


def new_figure(width: float, height: float) -> "Figure":
    """A figure, sized in inches, that pyplot knows nothing of."""
    _matplotlib()
    from matplotlib.figure import Figure

    return Figure((width, height), facecolor="white", layout="constrained")


def style_axes(axes: "Axes") -> None:
    axes.set_facecolor("white")
    axes.tick_params(color=MUTED, labelcolor=INK, labelsize=TICK_SIZE)
    for spine in axes.spines.values():
        spine.set_color(MUTED)


def short_name(name: str, longest: int = 36) -> str:
    """One line that fits along an axis. Both ends are kept, as either may be what tells two names apart."""
    name = " ".join("".join(c if c.isprintable() else " " for c in name).split())
    tail = longest // 3
    return name if len(name) <= longest else f"{name[: longest - tail - 1]}…{name[-tail:]}"


def _format_of(suffix: str, what: str) -> str:
    if (format := suffix.lower().removeprefix(".")) not in _METADATA:
        raise InputError(f"cannot write a plot as {what!r}; end the file's name with .png, .pdf or .svg")
    return format


def check_format(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work is done, a plot that could not be drawn."""
    _format_of(os.path.splitext(path)[1], os.fspath(path))
    _matplotlib()


def render(figure: "Figure", suffix: str) -> bytes:
    """The file for ".png", ".pdf" or ".svg". Figures made from the same data give the same bytes."""
    format, stream = _format_of(suffix, suffix), io.BytesIO()
    # Without a salt, the identifiers in an SVG file are random.
    with _matplotlib().rc_context({"svg.hashsalt": "jaxalign"}), warnings.catch_warnings():
        # A character that the font lacks is drawn as a box, which says as much.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(stream, format=format, dpi=_DPI, metadata=_METADATA[format])
    return stream.getvalue()
