"""A method together with the options and the kind of system that it is asked to run with."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

from solvers._methods.catalogue.table import Method
from solvers._momentum import Gamma
from solvers._problem.matrix import Matrix
from solvers._problem.settings import UNTUNED, Settings
from solvers._rules import Rule

TUNING = *UNTUNED, "sweeps"
"""The options that make "auto" run a sampled method."""
OWN_G = "a matrix"
"""Stands for a G that was not given by name."""


@dataclass(frozen=True, slots=True)
class Combination:
    """A method, the arguments of `solve` that go with it, and what is known of the system."""

    method: Method
    rule: Rule | None = None
    gamma: Gamma = 0.0
    omega: float = 1.0
    G: str | None = None
    block_size: int | None = None
    blocks: bool | None = None
    bounds: bool = False
    inequalities: bool = False
    l1: bool = False
    damp: bool = False
    sweeps: bool = False
    is_complex: bool = False
    is_operator: bool = False
    is_kernel: bool = False
    is_chunked: bool = False
    is_wide: bool = False
    definite_fault: Callable[[], str | None] = lambda: None
    """Returns why A is not positive definite, or None. A call may take a pass over A."""
    A: Matrix | None = None
    """The matrix, if available, to check the shape and entries that a method or a G needs."""

    @classmethod
    def of(cls, method: Method, A: Matrix, settings: Settings, **options: bool) -> "Combination":
        def definite_fault() -> str | None:
            fault, is_hidden = A.positive_definite_fault, settings.paired and not A.is_operator
            return "A is not Hermitian with a positive diagonal" if fault and is_hidden else fault

        return cls(
            method,
            settings.rule,
            settings.conjugate or settings.gamma,
            settings.omega,
            settings.preconditioner or (OWN_G if settings.G else None),
            settings.block_size,
            None if settings.blocks is None else True,
            settings.objective.bounds is not None,
            settings.objective.floors is not None,
            settings.objective.l1 > 0,
            settings.objective.damp > 0,
            is_operator=A.is_operator,
            is_kernel=A.is_kernel,
            is_chunked=A.is_chunked,
            is_wide=A.shape[0] < A.shape[1],
            definite_fault=definite_fault,
            A=A,
            **options,
        )

    @property
    def is_blocked(self) -> bool:
        return bool(self.block_size or self.blocks)

    @property
    def searches(self) -> bool:
        """Whether the momentum is found by a search, as adaptive and conjugate momentum are."""
        return not isinstance(self.gamma, int | float)

    @property
    def needs_rows(self) -> bool:
        """Whether the objective is one that only Kaczmarz's steps can reach."""
        return self.inequalities or self.l1

    @property
    def is_tuned(self) -> bool:
        """Whether the caller has set something that only a sampled method has."""
        return any(getattr(self, name) != default for name, default in UNTUNED.items())

    def is_set(self, option: str) -> bool:
        return bool(getattr(self, option) != _DEFAULTS[option])

    def without(self, option: str) -> "Combination":
        return replace(self, **{option: _DEFAULTS[option]})


_DEFAULTS: dict[str, Any] = {field.name: field.default for field in fields(Combination)}
