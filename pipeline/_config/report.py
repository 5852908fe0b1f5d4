"""The `report:` key of a sweep."""

from dataclasses import dataclass, field
from difflib import get_close_matches

PAPER_FIGURES = tuple(str(number) for number in range(1, 20))
NAMED_FIGURES = (
    "methods",
    "ranking",
    "adaptive",
    "bounds",
    "relaxation",
    "curves",
    "profile",
    "against",
    "heatmap",
    "images",
)
BANDS = {"range": (0.0, 1.0), "quartiles": (0.25, 0.75), "none": None}
"""The quantiles of the seeds between which a figure shades."""


@dataclass
class ReportConfig:
    """What to draw and to conclude from a store."""

    figures: list[str] = field(default_factory=list)
    """The numbers and names of the [figures](report.md#figures) to draw. Empty draws every named
    figure that suits the store."""
    claims: bool = False
    """Judge the paper's claims, and draw the figure `relaxation`."""
    recommend: bool = False
    """Name the fastest setting on each data set, with the call to paste, and say if SciPy wins. If
    the winner factors A, name the fastest iteration too."""
    cost: str = "time"
    """What figures show beside steps: `time`, or [`work`](measuring.md#work), which is the same on
    every machine."""
    table: bool = False
    """Write the [table of matrices and methods](new-method.md#the-table) as `tables/methods`. Its
    CSV has a row for each matrix, seconds, and the speed-up in all three costs."""
    baseline: str | None = None
    """The label of the method that speed-ups are over. Unset, it is the first."""
    against: list[str] = field(default_factory=list)
    """The axes for the figure `against`. Empty takes those on which generated matrices differ."""
    heatmap: list[str] = field(default_factory=lambda: ["tau", "gamma"])
    """The two axes for the figure `heatmap`."""
    band: str = "range"
    """What figures shade: the `range` of the seeds, their `quartiles`, or `none`. With quartiles,
    `against` draws medians in place of means."""
    image: list[int] = field(default_factory=list)
    """The height and the width of x in the figure `images`. Empty takes it as square."""

    def __post_init__(self) -> None:
        if self.band not in BANDS:
            raise ValueError(f"report.band is {self.band!r}. Use {', '.join(BANDS)}.")
        if self.image and (len(self.image) != 2 or min(self.image) < 1):
            raise ValueError(f"report.image is {self.image}. Give a height and a width in pixels.")
        if self.cost not in ("time", "work"):
            raise ValueError(f"report.cost is {self.cost!r}. Use time or work.")
        if len(set(self.heatmap)) != 2 or len(self.heatmap) != 2:
            raise ValueError(f"report.heatmap is {self.heatmap}. Name two axes, as [tau, gamma].")
        self.figures = list(dict.fromkeys(str(figure) for figure in self.figures))
        for figure in self.figures:
            if figure not in PAPER_FIGURES + NAMED_FIGURES:
                nearest = get_close_matches(figure, NAMED_FIGURES, n=1)
                hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
                raise ValueError(
                    f"report.figures has {figure!r}, which is no figure.{hint} "
                    f"Use the numbers 1 to 19, or: {', '.join(NAMED_FIGURES)}."
                )
