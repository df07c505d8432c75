"""The shared rules for stopping must not cut short a method that has its own answer to the case."""

import numpy as np
import pytest

import nlpkit
from nlpkit.config import to_dict
from nlpkit.core import Run

PRESETS = ["regularized-newton", "pdb", "pdbtr", "pdb-shifts", "pdbtr-shifts"]
PRESETS += ["arcbip", "affine-scaling", "quasi-tangential"]


def quadric(curvatures, least, x0, **bounds):
    """The point nearest to the origin at which `sum(curvatures * x^2) >= least`."""
    d = np.array(curvatures, dtype=float)
    return nlpkit.Problem(
        lambda x: x @ x,
        x0,
        gradient=lambda x: 2 * x,
        constraints=lambda x: [d @ x**2],
        jacobian=lambda x: [2 * d * x],
        hessian=lambda x, weight, y: np.diag(2 * weight + 2 * y[0] * d),
        cl=least,
        **bounds,
    )


@pytest.mark.parametrize("preset", PRESETS)
def test_no_preset_has_a_way_out_that_its_paper_lacks(preset):
    config = to_dict(nlpkit.load_solver(preset))
    assert config["recovery"] in ("none", {"type": "none"})
    assert config["globalization"]["search"]["corrections"] == 0


@pytest.mark.parametrize("number", range(88, 93))
def test_regularized_newton_solves_hs88_to_hs92_as_its_paper_does(number):
    result = nlpkit.solve(nlpkit.cutest(f"HS{number}"), "regularized-newton")
    # The last digit of the start decides whether these end just within the tolerance or just outside it.
    assert result.status in ("optimal", "acceptable")
    assert result.fun == pytest.approx(1.362656814, abs=1e-5)


def test_pdb_shifts_leaves_the_same_maximum_of_the_violation():
    assert nlpkit.solve(nlpkit.cutest("HS88"), "pdb-shifts").fun == pytest.approx(1.362656814, abs=1e-4)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_saddle_point_of_the_violation_is_never_called_infeasible(preset):
    """A small penalty draws the iterates to the origin, where the row's gradient is zero."""
    for x0 in ([0.3, 0.2], [0.0, 0.0]):
        assert (
            nlpkit.solve(quadric([0.01, -0.02], 0.01, x0), preset, max_iterations=60).status != "infeasible"
        )


def test_without_the_option_the_solve_stalls_there():
    plain = {"termination.confirm_infeasibility": False}
    assert nlpkit.solve(quadric([0.01, -0.02], 0.01, [0, 0]), "pdb", overrides=plain).status == "stalled"


# Zhu's multipliers need a Jacobian of full rank, which this minimum lacks.
@pytest.mark.parametrize("preset", [name for name in PRESETS if name != "affine-scaling"])
def test_a_minimum_of_the_violation_still_is(preset):
    result = nlpkit.solve(quadric([-1, -2], 1, [0.3, 0.2]), preset, max_iterations=300)
    assert result.status == "infeasible"
    np.testing.assert_allclose(result.x, 0, atol=1e-4)


@pytest.mark.parametrize(
    ("curvatures", "bounds", "expected"),
    [
        ([1, 1], {}, True),
        ([-1] * 30 + [0.01] + [-3] * 9, {}, True),
        ([-1, 1], {"xl": 0}, True),
        ([-1, 1], {"xl": [-1, 0], "xu": [1, 0]}, False),
        ([-1, 0], {}, False),
        ([-1, -2], {"xl": 0}, False),
    ],
)
def test_a_ridge_is_a_point_from_which_some_allowed_move_lessens_the_violation(curvatures, bounds, expected):
    n = len(curvatures)
    run = Run(quadric(curvatures, 1, np.zeros(n), **bounds), 1e-8)
    with np.errstate(all="ignore"):
        lower = run.referee.violation(run.sample(np.zeros(n)), np.ones(1)).way_down()
    assert (lower is not None) is expected


@pytest.mark.parametrize("preset", ["regularized-newton", "pdb"])
def test_a_search_that_fails_hands_over_to_the_outer_iteration(preset):
    """The functions are undefined everywhere but at the start, so that no step can be accepted."""
    stuck = nlpkit.Problem(
        lambda x: 0.0 if x[0] == 3 else np.nan,
        [3.0],
        gradient=lambda x: [0.0],
        constraints=lambda x: x,
        jacobian=lambda x: [[1.0]],
        hessian=lambda x, weight, y: [[0.0]],
        cl=0,
        cu=0,
    )
    patient, hasty = (
        nlpkit.solve(stuck, preset, overrides={"globalization.persist": p}) for p in (True, False)
    )
    assert (patient.status, hasty.status, hasty.nit) == ("stalled", "stalled", 1)
    assert 10 < patient.nit < 20
