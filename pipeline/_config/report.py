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

    # The paper's figure numbers, or names from NAMED_FIGURES. Empty: whatever suits the store.
    figures: list[str] = field(default_factory=list)
    # Judge the paper's seven claims, and draw the over-relaxation control.
    claims: bool = False
    # End by naming each data set's fastest setting, with the call that runs it.
    recommend: bool = False
    # What figures set beside iterations: "time", or "work", which is the same on every machine.
    cost: str = "time"
    # Tabulate matrices × methods, with the speed-up over the method that has this label.
    table: bool = False
    baseline: str | None = None
    # The axes that the figure `against` plots costs against. Empty: those of generated matrices.
    against: list[str] = field(default_factory=list)
    # The two axes of the figure `heatmap`.
    heatmap: list[str] = field(default_factory=lambda: ["tau", "gamma"])
    # What figures shade around a line: one of BANDS.
    band: str = "range"
    # The height and the width of x in the figure `images`. Empty: it is square.
    image: list[int] = field(default_factory=list)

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
