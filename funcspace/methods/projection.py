"""The baselines that project onto half-spaces. Each also serves a fixed-point condition."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from funcspace.methods import parts
from funcspace.methods.fixed_points import fixed_point_map
from funcspace.methods.halfspaces import ShrinkingSet, onto_both
from funcspace.methods.settings import (
    POSITIVE,
    Indexed,
    Iterates,
    Method,
    datum,
    given_or,
    indexed,
    number,
)
from funcspace.problems import Inclusion
from funcspace.resolvents import ConvexSet
from funcspace.spaces import Element

_FAR, _SAME = 1e6, 1e-9


@dataclass(frozen=True, repr=False)
class _Projecting(Method):
    step: Indexed | None = indexed(None, POSITIVE)
    _: KW_ONLY
    initial_step: float = number(1.0, POSITIVE)
    mu: float = number(0.5, "(0, 1)")
    averaging: Indexed = indexed(0.5, "(0, 1]")

    def _trial(
        self, problem: Inclusion, x: Element, Ax: Element, given: float | None, last: float
    ) -> parts.Trial:
        """A step that is too long could cut off the solution for good, so it is searched for."""
        if given:
            return parts.trial_step(problem, x, given, Ax)
        trial = parts.line_search(problem, x, last, 0.5, parts.lipschitz(self.mu))
        parts.report(step=trial.step)
        return trial


def _averaged(problem: Inclusion, z: Element, share: float) -> Element:
    image = fixed_point_map(problem, z)
    return z if image is z else (1 - share) * z + share * image


@dataclass(frozen=True, repr=False)
class SubgradientExtragradient(_Projecting):
    """Korpelevich's method, with a half-space in place of the set in the second projection.

    It is due to Censor, Gibali and Reich. B must be a set.

    Parameters
    ----------
    step : float or callable, optional
        A step below 1/L. By default it is searched for.
    initial_step : float
        The first step that is tried.
    mu : float
        The μ in (0, 1) of the step rule: the smaller it is, the shorter the steps.
    averaging : float or callable
        The s in (0, 1] of the move to (1 − s) z + s T z, if the problem has a fixed point. A
        k-demicontractive T needs s < 1 − k.
    """

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        _check_is_set(problem.B, x)
        step = self.initial_step
        for given, share in self._terms("step", "averaging"):
            trial = self._trial(problem, x, Ax := problem.A(x), given, step)
            step, forward = trial.step, x - trial.step * Ax
            z = parts.onto_half_space(forward + step * trial.change, forward - trial.y, trial.y)
            x = _averaged(problem, z, share)
            yield x


def _check_is_set(B: Any, x: Element) -> None:
    """Only a normal cone has a resolvent that does not depend on the step."""
    if not isinstance(B, ConvexSet):
        far = _FAR * x.space.random()
        if (B.resolvent(far, 1.0) - B.resolvent(far, _FAR)).norm() > _SAME * far.norm():
            raise ValueError(f"SubgradientExtragradient needs a set for B, not {B}: use Tseng")


@dataclass(frozen=True, repr=False)
class _Anchored(_Projecting):
    _: KW_ONLY
    anchor: Any = datum()

    def pulls_towards(self, x: Element, start: Element) -> Element:
        return given_or(self.anchor, start, x.space)


@dataclass(frozen=True, repr=False)
class HybridProjection(_Anchored):
    """The hybrid or CQ method: project the anchor onto two half-spaces that hold all solutions.

    It is Nakajo and Takahashi's scheme, here on Tseng's step.

    Parameters
    ----------
    step : float or callable, optional
        A step below 1/L. By default it is searched for.
    initial_step : float
        The first step that is tried.
    mu : float
        The μ in (0, 1) of the step rule: the smaller it is, the shorter the steps.
    averaging : float or callable
        The s in (0, 1] of the move to (1 − s) z + s T z, if the problem has a fixed point. A
        k-demicontractive T needs s < 1 − k.
    anchor : number, callable or element, optional
        The limit is the solution nearest to it. By default it is the start.
    """

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        x = anchor = self.pulls_towards(x, x)
        step = self.initial_step
        for given, share in self._terms("step", "averaging"):
            trial = self._trial(problem, x, problem.A(x), given, step)
            step, z = trial.step, _averaged(problem, parts.tseng_correction(trial), share)
            x = onto_both(anchor, x, (x + z) / 2)
            yield x


@dataclass(frozen=True, repr=False)
class ShrinkingProjection(_Anchored):
    """Project the anchor onto all the half-spaces so far.

    It is Takahashi, Takeuchi and Kubota's scheme, here on Tseng's step. It keeps one element for
    each update, so each costs more than the last.

    Parameters
    ----------
    step : float or callable, optional
        A step below 1/L. By default it is searched for.
    initial_step : float
        The first step that is tried.
    mu : float
        The μ in (0, 1) of the step rule: the smaller it is, the shorter the steps.
    averaging : float or callable
        The s in (0, 1] of the move to (1 − s) z + s T z, if the problem has a fixed point. A
        k-demicontractive T needs s < 1 − k.
    anchor : number, callable or element, optional
        The limit is the solution nearest to it. By default it is the start.
    """

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        C = ShrinkingSet(self.pulls_towards(x, x))
        step = self.initial_step
        for given, share in self._terms("step", "averaging"):
            trial = self._trial(problem, x, problem.A(x), given, step)
            step, z = trial.step, _averaged(problem, parts.tseng_correction(trial), share)
            C.cut(x - z, (x + z) / 2)
            x = C.nearest()
            yield x
