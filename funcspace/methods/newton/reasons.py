"""Why a run can lower its error no further."""


class Hopeless(str):
    """A reason that holds for every method."""


ROUNDING = "rounding, magnified by the problem's condition, allows no more"
ILL_POSED = (
    "the problem is ill-posed to working precision, so its residual does not bound the error"
)
NO_LIMIT = Hopeless(
    "the residual vanishes but the iterates do not settle: there may be no solution"
)
FAILED = "Newton's method found no step that leads to a solution: there may be none"
