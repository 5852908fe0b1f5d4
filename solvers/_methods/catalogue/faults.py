"""Every reason why a named method cannot run with some options, or on some system."""

from collections.abc import Iterator

from solvers._methods.catalogue.combination import OWN_G, TUNING, Combination
from solvers._methods.preconditioners.named import (
    GIVEN,
    PRECONDITIONERS,
    approximation,
    is_factored,
)
from solvers._momentum import Conjugate, Gamma
from solvers._rules import Capped, Greedy, MaxDistance, Quantile, Uniform

NO_ADJOINT = "needs products with Aᵀ here, but A has no rmatvec"
_PAPERS_RULES = Uniform, Greedy, MaxDistance, Capped


def faults(asked: Combination) -> Iterator[tuple[str, ...]]:
    """Each reason why a named method cannot run, followed by the options that are at fault."""
    method, rule, gamma, G = asked.method, asked.rule, asked.gamma, asked.G
    if asked.is_operator and not (
        method.takes_operator or (asked.is_kernel and method.takes_kernel)
    ):
        reason = "reads rows or entries of A, and a LinearOperator gives only products"
        reason = (
            "needs all entries of A, which a Kernel does not hold" if asked.is_kernel else reason
        )
        yield reason, *(name for name in TUNING if asked.is_set(name))
    if method.name in ("steepest", "cg") and isinstance(rule, _PAPERS_RULES):
        rule = None  # With a single sketch, all these rules make the same choice.
    is_conjugate = isinstance(gamma, Conjugate)
    is_drawn = method.takes_blocks and not (method.takes_rule or method.takes_gamma)
    for is_refused, what, option in [
        (rule and not method.accepts(rule), rule and f"rule={rule}", "rule"),
        (asked.damp and not method.takes_damp, "damp", "damp"),
        (asked.searches and not method.takes_adaptive, _spelled(gamma), "gamma"),
        (gamma and not method.takes_gamma, _spelled(gamma), "gamma"),
        (asked.omega != 1 and not method.takes_omega, f"omega={asked.omega}", "omega"),
        (G and not method.takes_G, GIVEN if G == GIVEN else "G", "G"),
        (asked.block_size and not method.takes_blocks, "block_size", "block_size"),
        (asked.blocks and (is_drawn or not method.takes_blocks), "blocks", "blocks"),
        (asked.bounds and not method.takes_bounds, "bounds", "bounds"),
        (asked.inequalities and not method.takes_inequalities, "inequalities", "inequalities"),
        (asked.l1 and not method.takes_l1, "l1", "l1"),
    ]:
        if is_refused:
            yield f"does not support {what}", option
    if asked.needs_rows:
        yield from _faults_of_objective(asked)
    if asked.is_complex and not (asked.bounds or method.takes_complex):  # Bounds make x real.
        yield "does not support a complex system", *(n for n in TUNING if asked.is_set(n))
    if asked.damp and G and not method._stacks:
        yield "takes no G with damp, as G would change the norm that damp penalises", "G", "damp"
    if asked.damp and isinstance(rule, Quantile):
        yield "finds no outliers with damp, as every equation can then be met", "rule", "damp"
    if gamma == "adaptive" and (asked.omega != 1 or G):
        reason = "sets the step length itself with gamma='adaptive', in its own metric"
        yield reason, "gamma", "G" if G else "omega"
    if is_conjugate and G:
        yield "takes no G with gamma='conjugate', which searches in its own metric", "gamma", "G"
    if is_conjugate and isinstance(rule, Quantile):
        reason = "needs a solution with gamma='conjugate', and outliers leave none"
        yield reason, "gamma", "rule"
    if is_conjugate and asked.sweeps and not (asked.damp or method.finds_least_squares):
        reason = "needs damp with gamma='conjugate' and sweeps, as noise would lead it astray"
        yield reason, "gamma", "sweeps"
    if asked.bounds and (gamma or G):
        yield "takes neither momentum nor G with bounds", "gamma" if gamma else "G", "bounds"
    if asked.blocks and asked.block_size:
        yield "takes only one of block_size and blocks", "block_size", "blocks"
    if asked.sweeps and (method.name == "direct" or is_factored(G)):
        yield "solves at once with factors, which sweeps cannot stop early", "sweeps", "G"
    if G and (fault_of_G := _fault_of_G(asked, G)):
        yield fault_of_G, "G"
    if fault := _fault_of_A(asked):
        yield (fault,)


def _spelled(gamma: Gamma) -> str:
    return f"gamma={'conjugate' if isinstance(gamma, Conjugate) else gamma!r}"


def _faults_of_objective(asked: Combination) -> Iterator[tuple[str, ...]]:
    """The faults of options and systems that cannot be combined with `inequalities` or `l1`."""
    own = "inequalities" if asked.inequalities else "l1"
    for is_refused, what, *options in [
        (asked.inequalities and asked.l1, "l1", "l1"),
        (asked.damp, "damp", "damp"),
        (asked.G, "G", "G"),
        (asked.searches, _spelled(asked.gamma), "gamma"),
        (asked.l1 and asked.bounds, "bounds", "bounds"),
        (asked.inequalities and isinstance(asked.rule, Quantile), "Quantile rule", "rule"),
        (asked.is_complex, "complex system"),
        (asked.is_operator, "LinearOperator"),
    ]:
        if is_refused:
            yield f"takes no {what} with {own}", *map(str, options), own


def _fault_of_A(asked: Combination) -> str | None:
    method, A = asked.method, asked.A
    if A and method.needs_square and A.shape[0] != A.shape[1]:
        return "needs a square matrix"
    if method.needs_positive_definite and not (A and approximation(asked.G)):
        fault = asked.definite_fault()
        return fault and f"needs a symmetric positive definite matrix, but {fault}"
    if A is None:
        return None
    if (method.needs_symmetric or method.needs_positive_definite) and (fault := A.symmetry_fault):
        return (
            "needs a Hermitian matrix"
            if asked.is_complex
            else f"needs a symmetric matrix, but {fault}"
        )
    is_square_operator = A.is_operator and A.shape[0] == A.shape[1]
    return NO_ADJOINT if is_square_operator and not (method.needs_square or A.has_adjoint) else None


def _fault_of_G(asked: Combination, G: str) -> str | None:
    method = asked.method
    if G == GIVEN:
        return (
            "does not take M with sweeps"
            if asked.sweeps
            else None
            if method._steps
            else "does not take M"
        )
    if asked.is_kernel and G != "identity" and not method.takes_operator:
        return "takes no G with a Kernel"
    if G == OWN_G:
        return "takes only a named G for a complex system" if asked.is_complex else None
    if asked.is_kernel and G not in ("identity", "jacobi"):
        is_made = G == "rp_cholesky" and method.name == "cg"
        return None if is_made else f"does not take G={G!r} with a Kernel"
    if asked.is_operator and not asked.is_kernel and G != "identity":
        return f"cannot make G={G!r} without the entries of A, which a LinearOperator does not give"
    if named := approximation(G):
        if not method._steps or not (named.is_symmetric or method.name == "bicgstab"):
            return f"does not take G={G!r}"
        if asked.sweeps:
            return f"does not take G={G!r} with sweeps"
        A = asked.A
        fault = named.fault(A) if A and A.shape[0] == A.shape[1] else None
        return fault and f"cannot make G={G!r}, which needs {fault}"
    if PRECONDITIONERS[G].of_definite and not method.needs_positive_definite:
        return f"does not take G={G!r}, which stands for a positive definite A"
    if PRECONDITIONERS[G].of_normal and method.name != "cg_ls":
        return f"does not take G={G!r}, which stands for AᵀA"
    if is_factored(G) and (method.needs_positive_definite or method.needs_square):
        return f"does not take G={G!r}, which stands for AᵀA"
    if is_factored(G) and asked.is_wide and not (asked.damp or method._applies_factors):
        return f"does not take G={G!r} on a wide matrix"
    return None
