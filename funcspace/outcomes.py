"""Why a run has ended. Every status and message of a result is made from these."""

from enum import Enum
from typing import Literal, NamedTuple, TypeAlias

Status: TypeAlias = Literal["converged", "stopped", "max_iter", "stalled", "diverged"]


class Outcome(Enum):
    """Each is a status and a message, in which {} stands for a detail."""

    CONVERGED = "converged", "the residual and the error estimate are within the tolerance"
    SMALL_RESIDUAL = "converged", "the residual is within the tolerance"
    GOOD_START = "converged", "the start is within the tolerance"

    # The problem is solved, and no step can lower the error further. This is the usual end of
    # Newton's method, but a user sees it only if the error is still too large.
    ROUNDING = "stalled", "rounding, magnified by the problem's condition, allows no more"
    ILL_POSED = (
        "stalled",
        "the problem is ill-posed to working precision, so its residual does not bound the error",
    )
    UNBOUNDED_ERROR = (
        "stalled",
        "no Newton correction was accurate enough to bound the error: the problem may be ill-posed "
        "or degenerate, or GMRES may need a preconditioner of your own in Newton(solver=...)",
    )

    # Newton's method has failed.
    NO_STEP = (
        "stalled",
        "Newton's method found no step that leads to a solution: there may be none, or it may "
        "need a start x0 that is nearer to one",
    )
    NO_FEASIBLE_STEP = (
        "stalled",
        "Newton's method found no step that leads to a solution: the constraints may contradict "
        "each other, or it may need a start x0 that is nearer to one",
    )
    RUNAWAY = (
        "stalled",
        "the iterates grow without bound: there may be no solution, or one that grows by more than "
        "floating point can follow, or it may need a start x0 that is nearer to it",
    )
    NO_MULTIPLIER = (
        "stalled",
        "a multiplier grows without bound: the constraints may contradict each other, or leave so"
        " little room that they have no multiplier",
    )
    NOT_UNIQUE = (
        "stalled",
        "the solution is not isolated: the conditions leave a whole family, or the start is a "
        "trivial solution. Replace a condition by one that fixes the free constant, phase or scale",
    )
    INCONSISTENT = (
        "stalled",
        "there is no solution: the equations make {} zero everywhere, but the conditions make it "
        "{:.3g} at the left end",
    )
    EMPTY_DOMAIN = (
        "stalled",
        "the end {} has come out as {:.6g}, which is not to the right of the start: it may need "
        "another guess",
    )
    POLE = (
        "stalled",
        "the only solution found crosses a pole of {} near t = {:.3g}, and so is none: it may "
        "need a "
        "start that keeps to one side of the pole",
    )
    BRANCHES = (
        "stalled",
        "{} jumps from one root of its equation to another near t = {:.3g}, as it could "
        "anywhere: solve "
        "the equation for it, or give a start that has the right slope",
    )
    INFEASIBLE = (
        "stalled",
        "the problem is infeasible, at least near this start: these conditions stay violated: {}",
    )
    UNBOUNDED = (
        "stalled",
        "the problem is unbounded: the objective improves without limit, so a bound or a cost "
        "may be "
        "missing",
    )
    SADDLE = (
        "stalled",
        "the point is stationary but no minimum: the objective curves downwards, yet the steps "
        "that "
        "were tried from there lead back to it",
    )
    NO_LIMIT = (
        "stalled",
        "the residual vanishes but the iterates do not settle: there may be no solution",
    )
    UNBALANCED = (
        "stalled",
        "there is no solution: with no flux at the boundary (a pure Neumann problem), A x must "
        "have mean zero and no part that {} cannot resist, but it has one of size {:.3g} on this "
        "mesh. Fix a boundary value, or subtract the mean, as in f - H(f).integral() / "
        "H(1).integral(), which also removes what a grid's quadrature leaves of a source that does "
        "balance",
    )
    INNER_FAILURE = "stalled", "{}"

    # The rounds of an adaptive solve lead nowhere.
    NO_PROGRESS = (
        "stalled",
        "refining no longer helps: the solution may not be in L² or in the domain of B, tol may be"
        " below rounding, or the data may have a rough point that needs naming in `domain`",
    )
    FEEDBACK = (
        "stalled",
        "a switch in A drives itself so hard that each mesh has false solutions, on which it acts "
        "too early or too late: start from an x0 that is nearer to the solution",
    )
    BREAKDOWN = (
        "stalled",
        "the solution could be followed only up to t = {:.6g}: it may blow up or end there",
    )
    UNUSABLE_MESH = "stalled", "the next mesh could not be used: {}"

    # Any method.
    NO_FIXED_POINT = (
        "stalled",
        "no solution seems to be a fixed point of T: the best compromise is {:.2g} from one. "
        "If that is small, the mesh may be too coarse to hold a common solution",
    )
    AT_REST = "stalled", "the iterate no longer moves: {}"
    EXHAUSTED = "stalled", "the method gave no more iterates"
    BAD_START = "diverged", "{} gives NaN or infinity at the start: choose another x0"
    NOT_FINITE = "diverged", "update {} holds NaN or infinity; x is the one before"
    BLOWN_UP = "diverged", "the residual grew to {:.1e}: is A monotone, and the step short?"
    LIMIT = "max_iter", "the limit of {}={:,} was reached"
    MESH_LIMIT = "max_iter", "a better mesh would exceed max_unknowns={:,}"
    RULE_MET = "stopped", "the stopping rule was met"
    INTERRUPTED = "stopped", "the run was interrupted"

    @property
    def is_at_rounding(self) -> bool:
        """Whether the iterate solves the problem as well as floating point can tell."""
        return self in (Outcome.ROUNDING, Outcome.ILL_POSED, Outcome.UNBOUNDED_ERROR)

    @property
    def is_setback(self) -> bool:
        """Whether steps have failed in a way that other steps may overcome."""
        return self in (Outcome.NO_STEP, Outcome.RUNAWAY, Outcome.NO_MULTIPLIER)

    @property
    def is_hopeless(self) -> bool:
        """Whether no other method, start or mesh would do better."""
        return self in (Outcome.NO_LIMIT, Outcome.UNBALANCED)


class Ending(NamedTuple):
    """An outcome with the details of its message, and any words that go before and after that.

    `as_status` replaces the outcome's own, as when a small residual counts as convergence.
    """

    outcome: Outcome
    details: tuple[object, ...] = ()
    before: str = ""
    after: str = ""
    as_status: Status | None = None

    @property
    def status(self) -> Status:
        status: Status = self.as_status or self.outcome.value[0]
        return status

    @property
    def message(self) -> str:
        return f"{self.before}{self.outcome.value[1].format(*self.details)}{self.after}"
