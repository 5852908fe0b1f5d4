"""The steps at which a run of unknown length is looked at: evenly or logarithmically spaced."""

from dataclasses import dataclass

_NEVER = 2**62


@dataclass(frozen=True)
class Even:
    """Evenly spaced steps: every multiple of `stride`."""

    stride: int = 1

    def stride_after(self, k: int) -> int:
        """The stride whose multiples are the steps after step k, up to `changes_after(k)`."""
        return self.stride

    def changes_after(self, k: int) -> int:
        return _NEVER

    def __contains__(self, k: int) -> bool:
        return k % self.stride == 0

    def thinned(self) -> "Even":
        """A spacing that keeps about every other one of these steps."""
        return Even(2 * self.stride)


@dataclass(frozen=True)
class Logarithmic:
    """`per_doubling` steps from each power of two to the next, or all if there are fewer."""

    per_doubling: int = 16

    def stride_after(self, k: int) -> int:
        return max(self.changes_after(k) // (2 * self.per_doubling), 1)

    def changes_after(self, k: int) -> int:
        return max(1 << k.bit_length(), 2 * self.per_doubling)

    def __contains__(self, k: int) -> bool:
        return k % self.stride_after(k) == 0

    def thinned(self) -> "Logarithmic":
        return Logarithmic(max(self.per_doubling // 2, 1))


Spacing = Even | Logarithmic
