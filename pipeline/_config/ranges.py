"""Hydra's grammar of values, with a `range` that every other function of the grammar gets right.

Hydra 1.3 sorts and casts a range by changing its ends, which gives values that the range does not
have. Here a range is the list of its values from the start.
"""

import math
from fractions import Fraction
from itertools import islice

from hydra.core.override_parser.overrides_parser import OverridesParser, create_functions
from hydra.core.override_parser.types import ChoiceSweep, Override, RangeSweep
from hydra.errors import HydraException

from pipeline._errors import UsageError

_LONGEST_RANGE = 100_000


def parse(text: str) -> Override | None:
    """The value in Hydra's grammar, or None if the grammar does not allow it."""
    faults = []

    def listed(start: float, stop: float | None = None, step: float = 1) -> ChoiceSweep:
        start, stop = (0, start) if stop is None else (start, stop)
        if not step or not all(map(math.isfinite, (start, stop, step))):
            faults.append("needs finite ends and a step that is not 0")
            return ChoiceSweep(list=[])
        # Counted in decimals, as in binary 3 × 0.3 falls just short of 0.9.
        count = math.ceil((Fraction(str(stop)) - Fraction(str(start))) / Fraction(str(step)))
        if count > _LONGEST_RANGE:
            faults.append(f"has more than {_LONGEST_RANGE:,} values")
            return ChoiceSweep(list=[])
        values = RangeSweep(start=start, stop=stop + step, step=step).range()
        return ChoiceSweep(list=list(islice(values, max(count, 0))))

    functions = create_functions()
    functions.functions["range"] = listed
    try:
        override = OverridesParser(functions).parse_override(f"key={text}")
    except HydraException:
        override = None
    if faults:
        raise UsageError(f"the range in {text} {faults[0]}.")
    return override
