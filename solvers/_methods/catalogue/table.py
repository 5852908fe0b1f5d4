"""Every method by name, with what it accepts. A new method is listed here."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

from solvers import _rules
from solvers._methods.engine import Preparation
from solvers._methods.krylov import descent, square
from solvers._methods.large_blocks import greedy_block, plus_plus
from solvers._methods.preconditioners import named
from solvers._methods.sampled import assembly, averaged, extended, recipes
from solvers._methods.sampled.blocks import DEFAULT_BLOCK_SIZE
from solvers._problem.matrix import Matrix
from solvers._problem.settings import Settings

_Shape = tuple[int, int]


@dataclass(frozen=True, kw_only=True)
class Method:
    """A method's name, with flags for what it `needs_` of A and which options it `takes_`."""

    name: str
    revision: int = 1
    """Raise this when the method's iterates or statuses change, so that stored runs are redone."""
    needs_positive_definite: bool = False
    needs_symmetric: bool = False
    needs_square: bool = False
    finds_least_squares: bool = False
    takes_rule: bool = True
    takes_gamma: bool = True
    takes_omega: bool = True
    takes_G: bool = True
    takes_adaptive: bool = False
    """Whether the method takes adaptive momentum, and with it conjugate momentum."""
    takes_blocks: bool = False
    takes_bounds: bool = False
    takes_complex: bool = False
    takes_quantile: bool = False
    takes_damp: bool = False
    takes_operator: bool = False
    takes_kernel: bool = False
    """Whether the method takes a `Kernel` by its rows. Others may take it as an operator."""
    takes_inequalities: bool = False
    takes_l1: bool = False
    _recipe: assembly.Recipe | None = field(default=None, repr=False)
    """Builds the sketches and B, if they define the method. Other iterations have `_prepare`."""
    _prepare: Callable[[Matrix, Settings], Preparation] | None = field(default=None, repr=False)
    _vectors: Callable[[_Shape], int] = field(default=lambda shape: shape[0], repr=False)
    _applies_factors: bool = field(default=False, repr=False)
    """Whether the method uses a factored G as it is. Other methods have G formed as a matrix."""
    _steps: square.Steps | None = field(default=None, repr=False)
    """The Krylov steps for a G known only by its inverse or, without `_prepare`, for any G."""
    _stacks: bool = field(default=False, repr=False)
    """Whether the method solves a damped problem as least squares. Other methods project."""
    _epoch: Callable[[_Shape, int | None], float] | None = field(default=None, repr=False)
    """Gives the steps of an epoch from the shape and block size, if the sketch count does not."""
    _is_compiled: bool = field(default=True, repr=False)
    """Whether the method's steps run in a compiled loop, and not as Python around large calls."""

    @property
    def _factors(self) -> bool:
        """Whether the method may factor A, which holds if it has no iteration of its own."""
        return not (self._recipe or self._prepare or self._steps)

    def accepts(self, rule: _rules.Rule) -> bool:
        return self.takes_rule and (self.takes_quantile or not isinstance(rule, _rules.Quantile))

    def sketch_count(self, shape: _Shape, block_size: int | None = None) -> int:
        """q, the number of sketches that a rule chooses from."""
        vectors = self._vectors(shape) if self.takes_rule else 1
        return -(-vectors // (block_size or DEFAULT_BLOCK_SIZE)) if self.takes_blocks else vectors

    def _steps_per_epoch(self, shape: _Shape, block_size: int | None) -> float:
        """The steps that move along each row or column once, on average. NaN if that varies."""
        if self._epoch:
            return self._epoch(shape, block_size)
        if self.takes_blocks:
            return max(self._vectors(shape) / (block_size or DEFAULT_BLOCK_SIZE), 1)
        return self.sketch_count(shape)

    def _preparation(self, A: Matrix, settings: Settings) -> Preparation:
        is_square = self.needs_positive_definite or self.needs_square
        settings = named.with_matrix(A, settings, definite=is_square)
        preparation = self._preparation_with(A, settings)
        work = preparation.setup_work + (settings.G.setup_work if settings.G else 0)
        return replace(preparation, G=settings.G, setup_work=work)

    def _preparation_with(self, A: Matrix, settings: Settings) -> Preparation:
        if self._recipe:
            return assembly.prepare(self._recipe, A, settings)
        is_applied = named.approximation(settings.preconditioner) or A.is_kernel
        if self._steps and (is_applied or not self._prepare):
            return square.prepare(A, settings, steps=self._steps)
        assert self._prepare
        return self._prepare(A, settings)


_untuned = partial(Method, takes_rule=False, takes_gamma=False, takes_omega=False)
_projecting = partial(Method, takes_adaptive=True)
_averaging = partial(_projecting, takes_rule=False, takes_G=False, takes_damp=True)
_square = partial(
    _untuned, needs_square=True, takes_operator=True, takes_complex=True, _is_compiled=False
)
_varying = partial(_untuned, _epoch=lambda *_: math.nan)
_plus_plus = partial(
    _untuned,
    takes_G=False,
    takes_blocks=True,
    _is_compiled=False,
    _epoch=lambda shape, p: shape[0] / (p or math.nan),
)

METHODS: Mapping[str, Method] = {
    method.name: method
    for method in [
        _varying(
            name="auto",
            revision=6,
            takes_inequalities=True,
            takes_l1=True,
            takes_G=False,
            takes_complex=True,
            takes_bounds=True,
            takes_damp=True,
            takes_operator=True,
            finds_least_squares=True,
        ),
        _projecting(
            name="kaczmarz",
            revision=2,
            _recipe=recipes.kaczmarz,
            takes_bounds=True,
            takes_complex=True,
            takes_quantile=True,
            takes_inequalities=True,
            takes_l1=True,
            takes_damp=True,
        ),
        _projecting(
            name="cd",
            _recipe=recipes.cd,
            needs_positive_definite=True,
            takes_complex=True,
            takes_kernel=True,
        ),
        _projecting(
            name="cd_ls",
            revision=3,
            _recipe=recipes.cd_ls,
            _vectors=lambda shape: shape[1],
            finds_least_squares=True,
            takes_damp=True,
            _stacks=True,
        ),
        Method(name="spectral", _recipe=recipes.spectral, needs_positive_definite=True),
        Method(
            name="steepest",
            _prepare=partial(descent.prepare, conjugate=False),
            needs_positive_definite=True,
            takes_rule=False,
            takes_complex=True,
            takes_operator=True,
        ),
        _untuned(
            name="cg",
            revision=2,
            _prepare=partial(descent.prepare, conjugate=True),
            _steps=square.conjugate_gradients,
            takes_operator=True,
            needs_positive_definite=True,
            takes_complex=True,
        ),
        _untuned(
            name="cg_ls",
            revision=4,
            _prepare=partial(descent.prepare, conjugate=True, normal=True),
            _applies_factors=True,
            _stacks=True,
            takes_damp=True,
            takes_operator=True,
            finds_least_squares=True,
            takes_complex=True,
        ),
        _square(name="minres", revision=2, _steps=square.minres, needs_symmetric=True),
        _square(name="bicgstab", revision=2, _steps=square.bicgstab),
        _projecting(
            name="block_kaczmarz",
            _recipe=recipes.block_kaczmarz,
            takes_l1=True,
            takes_blocks=True,
            takes_damp=True,
        ),
        _projecting(
            name="block_cd",
            _recipe=recipes.block_cd,
            takes_kernel=True,
            needs_positive_definite=True,
            takes_blocks=True,
        ),
        _averaging(name="rabk", _prepare=averaged.prepare_rabk, takes_blocks=True),
        _averaging(name="fdbk", _prepare=averaged.prepare_fdbk),
        _plus_plus(
            name="cd_plus_plus",
            _prepare=partial(plus_plus.prepare, definite=True),
            needs_positive_definite=True,
        ),
        _plus_plus(
            name="kaczmarz_plus_plus",
            _prepare=partial(plus_plus.prepare, definite=False),
            takes_damp=True,
        ),
        _projecting(
            name="gaussian", revision=2, _recipe=recipes.gaussian, _vectors=recipes.gaussian_count
        ),
        Method(
            name="extended_kaczmarz",
            revision=2,
            _prepare=extended.prepare,
            _epoch=lambda shape, _: 1 / (1 / shape[0] + 1 / shape[1]),
            takes_damp=True,
            finds_least_squares=True,
        ),
        _varying(
            name="greedy_block",
            revision=3,
            _prepare=greedy_block.prepare,
            _is_compiled=False,
            takes_G=False,
            takes_complex=True,
        ),
        _varying(
            name="direct",
            revision=3,
            _stacks=True,
            takes_damp=True,
            finds_least_squares=True,
            takes_G=False,
            takes_complex=True,
        ),
    ]
}
"""Each method by its name, with the options that it takes."""
