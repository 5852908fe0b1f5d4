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
COSTS = ("steps", "work", "time")
TABLE_KEYS = (
    "baseline", "best", "costs", "speed_up", "side_by_side", "sd", "final_error", "bold",
    "dataset_labels",
)  # fmt: skip


@dataclass
class ReportConfig:
    """What to draw and to conclude from a store."""

    figures: list[str] = field(default_factory=list)
    """The numbers and names of the [figures](report.md#figures) to draw. Empty draws every named
    figure that suits the store."""
    compare: list[str] = field(default_factory=list)
    """The axes that the sweep's [question](report.md#the-question) is about, as in `[gamma]`. Empty
    compares whole settings."""
    by: str | None = None
    """The cost that names the winner: `steps`, `work` or `time`. Unset, it is the first of these
    that is fair, or time with `recommend`."""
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
    best: list[str] = field(default_factory=list)
    """Axes on which each method stands at its [best value](new-method.md#a-table-to-submit) in the
    table, as in `[omega]`."""
    costs: list[str] = field(default_factory=lambda: list(COSTS))
    """The costs that the table shows."""
    speed_up: str = "time"
    """The cost of the table's speed-up, or `none`."""
    side_by_side: bool = False
    """Give each matrix one line of the table, with a method's numbers beside each other."""
    sd: bool = False
    """Add ± the standard deviation over the seeds to the table's costs."""
    final_error: bool = False
    """Add the final relative error to the table."""
    bold: bool = False
    """Set the table's best costs in bold, and those that tie with them."""
    dataset_labels: dict[str, str] = field(default_factory=dict)
    """What the table calls the data sets, by their names."""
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
        for key, given, known in (
            ("by", [self.by] if self.by else [], COSTS),
            ("costs", self.costs, COSTS),
            ("speed_up", [self.speed_up], (*COSTS, "none")),
        ):
            if wrong := [value for value in given if value not in known]:
                raise ValueError(f"report.{key} has {wrong[0]!r}. Use {', '.join(known)}.")
        if not self.costs:
            raise ValueError(f"report.costs is empty. Name some of {', '.join(COSTS)}.")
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

    @property
    def has_table(self) -> bool:
        """Whether the table of matrices and methods is asked for, or any option of it."""
        plain = ReportConfig()
        return any(getattr(self, key) != getattr(plain, key) for key in ("table", *TABLE_KEYS))
