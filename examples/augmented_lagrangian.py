"""A safeguarded augmented Lagrangian (Birgin and Martínez, "Practical Augmented Lagrangian Methods for
Constrained Optimization", Algorithm 4.1), in which the bounds stay in the subproblem.

nlpkit solve hs71 --plugin examples/augmented_lagrangian.py --set barrier=safeguarded \
    --set globalization=augmented_lagrangian
"""

import nlpkit
from nlpkit.barrier import ClassicalBarrier
from nlpkit.core import Capability, Iterate, Perturbation, Run


class Safeguarded(ClassicalBarrier, name="safeguarded"):
    """Minimizes `f + y'h + penalty * ||h||^2 / 2` within the bounds, then updates `y` and the penalty."""

    max_multiplier: float = nlpkit.option(1e20, "The safeguard on the multiplier estimates.", gt=0)
    decrease: float = nlpkit.option(
        0.5, "The penalty rises unless the violation falls to this fraction.", gt=0
    )
    growth: float = nlpkit.option(10.0, "A penalty that rises is multiplied by this.", gt=1)

    def needs(self) -> dict[str, str]:
        return {Capability.AUGMENTED_LAGRANGIAN_DESCENT: "its subproblem is to minimize that function"}

    def provides(self) -> frozenset[str]:
        return super().provides() | {Capability.DUAL_REGULARIZATION}

    def start(self, run: Run) -> None:
        self.posed = self.pose(run.iterate, 0.1).replace(delta=0.1, y_estimate=0.0 * run.iterate.y)
        self.violation = run.iterate.primal_error

    def update(self, iterate: Iterate) -> Perturbation:
        mu, delta = self.posed.mu, self.posed.delta
        y = self.posed.y_estimate + iterate.point.h / delta
        inner = Iterate(iterate.point, y, iterate.w)
        if max(inner.dual_error, inner.largest_product) <= 10 * mu or self.run.watch.idle_iterations:
            if iterate.primal_error > max(self.decrease * self.violation, self.run.tolerance):
                delta /= self.growth
                self.run.explain("the violation {:.2e} calls for a larger penalty", iterate.primal_error)
            self.violation, y = iterate.primal_error, y.clip(-self.max_multiplier, self.max_multiplier)
            self.posed = self.pose(iterate, max(mu / 10, self.run.smallest_mu())).replace(
                delta=delta, y_estimate=y
            )
        return self.posed


if __name__ == "__main__":
    solver = nlpkit.Solver(barrier=Safeguarded(), globalization="augmented_lagrangian")
    nlpkit.solve(nlpkit.load_problem("hs71"), solver, verbose=True)
