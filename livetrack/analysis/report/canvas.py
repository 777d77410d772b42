"""What the report's pictures share: their style, their colours, and their way into the page."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC
from typing import Any

import numpy as np

from livetrack.extras import require

WIDTH_IN = 9.0
INK, MUTED, FAINT, ACCENT, DEATH = "#17456b", "#5b6770", "#e3e7ea", "#c2410c", "#3a3a3a"
GROUP_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b8860b", "#56b4e9")
_ZONE_RAMP = ("#7a4fa3", "#3b6fc4", "#35a7c9", "#3fae7a", "#a6c64c", "#f0c53c", "#ee8a32", "#d1495b")
_LONGEST_LABEL, _LETTERS_ACROSS = 24, 130
_STYLE = {
    "text.parse_math": False,  # names are the user's text
    "text.usetex": False,
    "date.converter": "concise",
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    "axes.axisbelow": True,
    "grid.color": FAINT,
    "legend.frameon": False,
}


def library(module: str) -> Any:
    return require(f"matplotlib.{module}", "drawing the report's maps and charts")


@contextmanager
def styled() -> Iterator[None]:
    with library("style").context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(height_in: float) -> Any:
    return library("figure").Figure((WIDTH_IN, height_in), layout="constrained")


def embedded(figure: Any) -> str:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=160, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()


def zone_colours(count: int) -> Any:
    """RGBA, [zone, 4], running from the first zone of the migration to the last."""
    ramp = library("colors").LinearSegmentedColormap.from_list("zones", _ZONE_RAMP)
    return ramp(np.linspace(0, 1, count) if count > 4 else np.linspace(0.14, 0.86, count))


def label(name: str) -> str:
    name = " ".join(name.split())
    return name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"


def legend(figure: Any, entries: Sequence[tuple[Any, str]]) -> None:
    if entries:
        handles, names = zip(*entries, strict=True)
        widths = [len(label(name)) + 7 for name in names]
        columns = len(names) if sum(widths) <= _LETTERS_ACROSS else _LETTERS_ACROSS // max(widths)
        texts = [" " * name.startswith("_") + label(name) for name in names]  # Matplotlib hides those that start so
        figure.legend(handles, texts, loc="outside lower center", ncols=columns, columnspacing=1.2, handlelength=1.2)


def swatch(colour: Any) -> Any:
    return library("patches").Patch(facecolor=colour)


def dates(seconds: Any) -> Any:
    return np.asarray(seconds).astype("datetime64[s]")


def date_axis(axes: Any, most_ticks: int = 9) -> None:
    locator = library("dates").AutoDateLocator(minticks=max(most_ticks // 2, 2), maxticks=most_ticks, tz=UTC)
    formats = ["%Y", "%b %Y", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    zeros = ["", "%b %Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(
        library("dates").ConciseDateFormatter(locator, UTC, formats=formats, zero_formats=zeros, show_offset=False)
    )
