"""Users' cvxpy expressions as cones, in units in which a conic solver can work.

A sum of squared bit/s is near 10¹⁸, where a solver's answers mean nothing. Dividing the inputs of
such a function by s, and the constants that are added to them, only divides its value by sᵏ. So it
can be stated exactly in numbers that are near 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression

from ryu_sol.network.arrays import Floats
from ryu_sol.solver.matrix.linear import Crossed, Linear, Load, Variable, constant
from ryu_sol.solver.matrix.program import Cone

Function = Callable[[Any], Any]
"""From a vector of inputs to a cvxpy expression."""

_TYPICAL = 0.1
"""A link or box typically has about this part of all traffic."""
_COMFORTABLE = 1e-2, 1e2
"""Arguments in this range are left as they are."""
_LARGEST = 1e6
"""With larger arguments, a conic solver's proofs are not believed: it squares them."""
_PROBES = 1e-3, 1.0, 1e3
"""A scaled function is compared with the original at these multiples of typical inputs."""
_SAME = 1e-9
"""They must agree to this part, which only rounding leaves."""


def sizes_of(inputs: Linear) -> Floats:
    """Return how large each row could be if all traffic counted in it; 0 for one with no loads."""
    sizes = np.zeros(len(inputs))
    for feature in inputs.features:
        if isinstance(feature, Load | Crossed) and inputs.terms[feature].nnz:
            sizes += abs(inputs.terms[feature]).max(axis=1).toarray() * feature.weights.sum()
    return sizes


def objective_cone(arguments: Linear, function: Function) -> tuple[Linear, Cone]:
    """Return a row that stands for a convex function, and the cone that keeps it above that."""
    above, probe = Variable(1, -np.inf), _Probe(arguments)
    scale = probe.scale(function(probe.x))

    def value(inputs: Floats) -> float:
        with np.errstate(all="ignore"):
            found = float(np.max((cp.Constant(0) + function(cp.Constant(inputs))).value))
        return np.inf if np.isnan(found) else found / scale.outer

    def build(x: Any) -> list[Any]:
        return [scale.applied(function(x), x) <= x[-1]]

    inputs = Linear.stacked([arguments, Linear.of(above)])
    cone = Cone(inputs, build, (above, value), scale.is_sound, probe.is_linear(build))
    return Linear.of(above) * scale.outer, cone


def constraint_cone(arguments: Linear, constraints: Callable[[Any], list[Any]]) -> Cone:
    """Return the cone of some constraints, with its inequalities scaled where they can be."""
    probe, scales, is_sound = _Probe(arguments), {}, True
    for at, own in enumerate(constraints(probe.x)):
        if isinstance(own, cp.constraints.Inequality):
            scales[at] = probe.scale(_sides(own)[0])
            is_sound &= scales[at].is_sound
        elif not isinstance(own, cp.constraints.Equality):
            is_sound &= max(map(probe.size, own.args)) <= _LARGEST

    def build(x: Any) -> list[Any]:
        stated = constraints(x)
        for at, scale in scales.items():
            if scale.inner != 1:
                side, limit = _sides(stated[at])
                stated[at] = scale.applied(side, x) <= limit / scale.outer
        return stated

    inputs = Linear.stacked([arguments, constant(0)])
    return Cone(inputs, build, None, is_sound, probe.is_linear(build))


def _sides(inequality: Any) -> tuple[Any, Any]:
    """Return a convex expression, and the constant that an inequality keeps it below."""
    left, right = inequality.args
    if left.is_constant():
        return -right, -left
    return (left, right) if right.is_constant() else (left - right, 0)


class _Scale(NamedTuple):
    """A function over `outer` equals the same on arguments divided by `inner`, over `size`."""

    inner: float = 1.0
    size: float = 1.0
    outer: float = 1.0
    is_sound: bool = True

    def applied(self, expression: Any, x: Any) -> Any:
        """Return an expression of `x`, divided by `outer`."""
        return expression if self.inner == 1 else _shrunk(expression, x, self.inner) / self.size


def _shrunk(expression: Any, x: Any, by: float) -> Any:
    """Return an expression with its inputs, and its constants other than factors, divided."""
    if expression is x or expression.is_constant() or not expression.args:
        return expression / by
    is_product = isinstance(
        expression, MulExpression | DivExpression | cp.quad_over_lin | cp.QuadForm
    )
    return expression.copy(
        [
            own if is_product and own.is_constant() else _shrunk(own, x, by)
            for own in expression.args
        ]
    )


class _Probe:
    """Evaluates expressions of `x` at inputs of a typical size."""

    def __init__(self, arguments: Linear) -> None:
        sizes = sizes_of(arguments)
        self._typical = np.append(_TYPICAL * np.where(sizes > 0, sizes, 1), 0)
        self.x = cp.Variable(len(self._typical))

    def is_linear(self, build: Callable[[Any], list[Any]]) -> bool:
        """Return whether constraints are piecewise linear."""
        return bool(cp.Problem(cp.Minimize(0), build(self.x)).is_lp())

    def scale(self, expression: Any) -> _Scale:
        """Return the scale that brings an expression and its arguments to about 1, if one does."""
        inner = self._largest_argument(expression)
        if not inner or _COMFORTABLE[0] <= inner <= _COMFORTABLE[1]:
            return _Scale()
        shrunk, random = _shrunk(expression, self.x, inner), np.random.default_rng(0)
        points = [own * self._typical * random.random(self.x.size) for own in _PROBES]
        whole, small = (np.array([self._at(e, z) for z in points]) for e in (expression, shrunk))
        if np.isfinite([whole, small]).all() and whole.any() and small.any():
            ratio = float(abs(whole).max() / abs(small).max())
            if np.allclose(whole, ratio * small, rtol=_SAME, atol=_SAME * inner * (inner > 1)):
                size = float(np.clip(self.size(shrunk), *_COMFORTABLE))
                return _Scale(inner, size, ratio * size)
        return _Scale(is_sound=inner <= _LARGEST)

    def size(self, expression: Any) -> float:
        """Return an expression's largest entry at the typical inputs."""
        return float(np.nan_to_num(abs(self._at(expression, self._typical))).max())

    def _at(self, expression: Any, inputs: Floats) -> Floats:
        self.x.value = inputs
        with np.errstate(all="ignore"):
            return np.asarray(np.nan if expression.value is None else expression.value, float)

    def _largest_argument(self, expression: Any) -> float:
        """Return the largest value that any nonlinear atom of an expression is given."""
        if not isinstance(expression, cp.Expression) or expression.is_affine():
            return 0.0
        given = [own for own in expression.args if own.is_affine() and not own.is_constant()]
        given = [] if expression.is_atom_affine() else given
        return max([*map(self.size, given), *map(self._largest_argument, expression.args)])
