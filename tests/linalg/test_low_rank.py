import numpy as np

from nlpkit.linalg import Matrix, Pattern, Symmetric
from nlpkit.linalg.kkt import KKTSystem
from nlpkit.linalg.ldl import DenseLDL
from nlpkit.linalg.matrix import Gram


def test_an_update_that_makes_the_matrix_singular_withdraws_the_factors():
    nothing = np.zeros(0)
    hessian = Symmetric(Pattern.empty((2, 2)), nothing, (np.array([[1.0], [0.0]]), np.array([-1.0])))
    factors = KKTSystem(DenseLDL).factor(hessian, Gram(np.ones(2)), Matrix(Pattern.empty((0, 2)), nothing), 0)
    assert np.isnan(factors.solve(np.ones(2), nothing)[0]).all()
    assert not factors.is_convex
