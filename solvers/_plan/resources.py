"""The iterations and factorisations of one A. Each is set up on first use, and then kept."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from solvers._checks import Breakdown
from solvers._costs import MOST_HELD, SETUP_SHARE
from solvers._methods.bounded import options as bounded
from solvers._methods.bounded.projected_cg import ProjectedCG, step_cost
from solvers._methods.catalogue.combination import Combination
from solvers._methods.catalogue.table import METHODS, Method
from solvers._methods.engine import CostModel, Preparation, unchanged
from solvers._methods.factors import options
from solvers._methods.factors.options import Factorisation
from solvers._methods.factors.reference import Reference
from solvers._methods.krylov.joint import JointCG
from solvers._methods.preconditioners import named
from solvers._methods.preconditioners.long_columns import long_columns
from solvers._methods.sampled.conjugate import bytes_of_moves
from solvers._problem.matrix import Matrix
from solvers._problem.settings import UNTUNED, Settings
from solvers._rules import Shuffled
from solvers._types import Floats, Indices


@dataclass(eq=False)
class Iterative:
    """An iterative method with its settings, on A or on the damped form of A that it needs."""

    A: Matrix
    method: Method
    settings: Settings
    _prepared: Preparation | Breakdown | None = None

    @property
    def name(self) -> str:
        G = self.settings.preconditioner
        return self.method.name + (f" with G={G}" if G else "")

    def prepare(self) -> Preparation:
        """Make a new set-up of the method, which shares no cache with any other."""
        settings = self.settings
        streams = self.A.on_disk and self.method.name == "kaczmarz" and not settings.preconditioner
        if streams:  # It keeps nothing but the moves of conjugate momentum.
            moves = settings.conjugate and bytes_of_moves(
                settings.conjugate.directions, sum(self.A.shape)
            )
            settings = replace(settings, memory=min(moves or 0, settings.memory))
        return self.method._preparation(self.A, settings)

    @property
    def preparation(self) -> Preparation:
        """The shared set-up, which is tried only once. Raises `Breakdown` if it does not suit A."""
        if self._prepared is None:
            try:
                self._prepared = self.prepare()
            except Breakdown as error:
                self._prepared = Breakdown(*error.args)
        if isinstance(self._prepared, Breakdown):
            raise Breakdown(*self._prepared.args)
        return self._prepared

    @property
    def is_ready(self) -> bool:
        return isinstance(self._prepared, Preparation)

    @property
    def setup_cost(self) -> float:
        """The predicted cost of a preconditioner that is still to be made."""
        G = named.approximation(self.settings.preconditioner)
        return SETUP_SHARE * G.cost(self.A) if G and self._prepared is None else 0.0


@dataclass(eq=False)
class Projected:
    """Projected CG, the iteration for least squares within bounds. It steps in rounds."""

    A: Matrix
    name = ProjectedCG.name

    @cached_property
    def rounds(self) -> ProjectedCG:
        return ProjectedCG(self.A)

    @property
    def costs(self) -> CostModel:
        return CostModel(step_cost(self.A), sweep=4)


@dataclass(eq=False)
class Joint:
    """An iteration of CG with a G, for all right-hand sides at once. It steps in rounds."""

    single: Iterative
    name = JointCG.name

    @cached_property
    def rounds(self) -> JointCG:
        G = self.single.preparation.G
        assert G
        return JointCG(self.A, G)

    @property
    def A(self) -> Matrix:
        return self.single.A

    @property
    def costs(self) -> CostModel:
        return CostModel(self.A.pass_cost, sweep=4)


class Resources:
    """The iterations and factorisations of A, shared by all right-hand sides and later calls."""

    def __init__(self, A: Matrix, asked: Combination, settings: Settings) -> None:
        self.preferred: Combination | None = None
        """The original call, if it gives "auto" a G that approximates A and defines no norm."""
        if asked.method.name == "auto" and named.approximation(asked.G):
            self.preferred, asked = asked, replace(asked, G=None)
            settings = replace(settings, preconditioner=None)
        self.A, self.asked, self.settings, self.objective = A, asked, settings, settings.objective
        self.may_be_singular: bool | None = None
        """Whether A may have a null space, or None until an attempt has had to find out."""
        self._paid_for: set[object] = set()
        self._iterations: dict[Any, Iterative] = {}

    @cached_property
    def is_free(self) -> bool:
        """Whether the caller has left the choice of method, and of how far it goes, to "auto"."""
        return self.asked.method.name == "auto" and not (self.asked.is_tuned or self.asked.sweeps)

    @cached_property
    def long_columns(self) -> Indices:
        """The few long columns of a tall sparse A, which a G takes up in place of scaling."""
        (m, n), is_open = self.A.shape, self.objective.is_plain and not self.asked.G
        is_due = is_open and self.A.sparse and m > n
        return long_columns(self.A, self.settings.memory) if is_due else np.empty(0, int)

    def unpaid(self, means: object, setup_work: float) -> float:
        """The work of a set-up the first time that it is asked for, and 0 after that."""
        is_new = means not in self._paid_for
        self._paid_for.add(means)
        return setup_work * is_new

    def make_room(self, means: Factorisation | Reference) -> None:
        """Drop the factors that gave no answer, unless they fit in memory beside the next ones."""
        if isinstance(means, Factorisation) and means.built:
            return
        held = [one for one in self.factorisations if one.is_ready]
        if means.bytes + sum(one.held for one in held) > MOST_HELD * self.settings.memory:
            for one in held:
                one.built = None

    def as_asked(self, method: Method, **changes: Any) -> Iterative:
        """An iteration with the caller's rule, momentum, relaxation and blocks."""
        is_chosen = self.asked.method.name == "auto"
        by_sweeps = self.asked.sweeps or (is_chosen and self.objective.has_one_answer)
        shuffles = method.takes_rule and by_sweeps
        rule = self.settings.rule or (Shuffled() if shuffles else None)
        return self._iteration(method, rule=rule, **changes)

    def untuned(self, name: str, **changes: Any) -> Iterative:
        """An iteration with its own defaults, but for these changes to its settings."""
        changes["preconditioner"] = changes.get("preconditioner") or self.settings.preconditioner
        return self._iteration(METHODS[name], **UNTUNED | {"conjugate": None} | changes)

    @property
    def has_rival_ready(self) -> bool:
        """Whether an earlier solve has set up an approximation of A."""
        ready = (one for one in self._iterations.values() if one.is_ready)
        return any(named.approximation(one.settings.preconditioner) for one in ready)

    def _iteration(self, method: Method, **changes: Any) -> Iterative:
        key = method.name, *((name, repr(changes[name])) for name in sorted(changes))
        if key not in self._iterations:
            A = self.objective.form(self.A, stacked=method._stacks)
            settings = replace(self.settings, objective=self.objective.on(A), **changes)
            self._iterations[key] = Iterative(A, method, settings)
        return self._iterations[key]

    @cached_property
    def factorisations(self) -> list[Factorisation]:
        """The factorisations that the call allows and that fit in memory, in the order to try."""
        A, settings, (m, n) = self._factored_form, self.settings, self.A.shape
        if A.is_chunked:
            from solvers._chunked.factors import factorisations  # This imports Dask.

            return factorisations(A, settings)
        if not self.objective.is_linear:
            return bounded.with_entries(A, settings)
        if named.is_factored(settings.preconditioner):
            return named.factorisations(A, settings)
        if self.asked.method.name == "direct":
            return options.direct(A, settings)
        # Of many solutions, factors find the one that is nearest in the Euclidean norm, not G's.
        has_many = m < n and not self.objective.has_one_answer
        return [] if self.asked.G and has_many else options.every(A, settings)

    @cached_property
    def reference(self) -> Reference | None:
        """The solve that has the last word on a plain system, if a dense copy of A fits."""
        A, asked = self.A, self.asked
        is_factoring = asked.method.name == "cg_ls" and named.is_factored(asked.G)
        may_factor = asked.method.name in ("auto", "direct") or is_factoring
        has_entries = not A.is_chunked and A.epsilon == Matrix.epsilon
        fits = A.dense_size() * (1 + A.is_operator) <= self.settings.memory
        is_due = may_factor and self.objective.is_plain and not asked.sweeps
        return Reference(A, self.settings.paired) if is_due and has_entries and fits else None

    @cached_property
    def projected_cg(self) -> Projected:
        return Projected(self._factored_form)

    @cached_property
    def joint_cg(self) -> Joint:
        return Joint(self.untuned("cg", preconditioner="rp_cholesky"))

    @cached_property
    def _factored_form(self) -> Matrix:
        """The form of A to factor, which is damped if the problem is.

        Factors are those of the shorter side, so without bounds a wide A stays wide.
        """
        m, n = self.A.shape
        return self.objective.form(self.A, stacked=m >= n or not self.objective.is_linear)

    def error_metric(self) -> Callable[[Floats], Floats] | None:
        """The metric of a trace's errors under "auto": a product with the caller's G or with I.

        Any other method has its own norm, and gives None.
        """
        settings, A = self.settings, self.objective.form(self.A, stacked=True)
        if self.asked.method.name != "auto":
            return None
        if not named.is_factored(settings.preconditioner):
            settings = named.with_matrix(A, settings, definite=not A.positive_definite_fault)
        return settings.G.times if settings.G else unchanged

    def dead_end(self, last: Breakdown | None) -> Breakdown:
        """The error if no attempt could be set up. `last` is why the last one failed."""
        settings = self.settings
        if self.A.is_chunked:
            advice = "leave G to its default" if settings.preconditioner else "pass damp"
            return Breakdown(f"A is too ill-conditioned to be factored on its chunks: {advice}")
        if self.asked.method.name == "direct":
            cause = f"The last attempt failed, as {last}. " if last else ""
            return Breakdown(
                f"The factors of A need more than memory={settings.memory}. {cause}"
                'Raise memory, or use method="cg_ls"'
            )
        if last and not named.is_factored(settings.preconditioner):
            return last
        return named.out_of_memory(settings)
