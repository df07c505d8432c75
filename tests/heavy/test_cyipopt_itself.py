"""`from_cyipopt` beside cyipopt."""

import numpy as np
import pytest
from ipopt_models import HS71, HS71_BOUNDS, HS71_START

import nlpkit

cyipopt = pytest.importorskip("cyipopt")


class Fragile(HS71):
    def objective(self, x):
        if x[3] < 1.000001:
            raise cyipopt.CyIpoptEvaluationError
        return super().objective(x)


class Negated(HS71):
    def objective(self, x):
        return -super().objective(x)

    def gradient(self, x):
        return -super().gradient(x)

    def hessian(self, x, y, weight):
        return super().hessian(x, y, -weight)


@pytest.mark.parametrize(("model", "factor"), [(HS71, 1.0), (Fragile, 1.0), (Negated, -1.0)])
def test_the_info_is_cyipopts(model, factor):
    problems = (
        nlpkit.from_cyipopt(model(), HS71_START, **HS71_BOUNDS),
        cyipopt.Problem(4, 2, model(), **HS71_BOUNDS),
    )
    for problem in problems:
        problem.add_option("obj_scaling_factor", factor)
    ours, theirs = (problem.solve(HS71_START)[1] for problem in problems)
    assert isinstance(ours.pop("status_msg"), type(theirs.pop("status_msg")))
    for key, value in theirs.items():
        np.testing.assert_allclose(ours[key], value, atol=1e-5, err_msg=key)
