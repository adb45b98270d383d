"""The plots, as SVG files that are the same for the same figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

matplotlib.rcParams.update({"svg.hashsalt": "rlevec", "svg.fonttype": "none"})


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def by_levels(
    path: Path, levels: Sequence[int], panels: Mapping[str, Mapping[str, Sequence[float]]]
) -> None:
    """Each series has a score for each level count, then the lossless score."""
    figure = Figure(figsize=(3 * len(panels), 3), layout="constrained")
    for number, (title, series) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(1, len(panels), number, title=title, xlabel="levels")
        for colour, (name, scores) in enumerate(series.items()):
            axes.plot(list(map(str, levels)), scores[:-1], f"C{colour}o-", label=name)
            axes.axhline(scores[-1], color=f"C{colour}", linestyle=":")
        if number == 1:
            axes.set_ylabel("F1 (dotted: lossless)")
            figure.legend(loc="outside lower center", ncols=3, frameon=False)
    save(figure, path)


def against_peer(
    path: Path, unit: str, names: tuple[str, str], pairs: Mapping[str, Sequence[float]]
) -> None:
    """A pair of points for each case: ours, then the peer's."""
    figure = Figure(figsize=(7, 1.2 + 0.35 * len(pairs)), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel=f"{unit} (less is better)")
    ours, theirs = zip(*pairs.values(), strict=True)
    axes.hlines(list(pairs), ours, theirs, color="lightgrey")
    axes.plot(ours, list(pairs), "C0o", label=names[0])
    axes.plot(theirs, list(pairs), "C1s", label=names[1])
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    save(figure, path)
