"""Gondzio's correctors: nlpkit solve hs71 --plugin examples/gondzio.py --set step=gondzio"""

import numpy as np

import nlpkit
from nlpkit.core import Limits, Model, Step
from nlpkit.steps import Newton


class Gondzio(Newton, name="gondzio"):
    """Corrects the products `gap * w` that block a longer step (Gondzio, "Multiple centrality corrections in
    a primal-dual method for linear programming"). Each corrector reuses the step's factors.
    """

    correctors: int = nlpkit.option(2, "The most correctors for one step.", ge=0)
    reach: float = nlpkit.option(0.2, "Each corrector aims to lengthen the step by this.", gt=0)
    spread: float = nlpkit.option(10.0, "Products are brought within this factor of mu.", gt=1)

    def compute(self, model: Model, limits: Limits) -> Step:
        step, mu, G = super().compute(model, limits), model.perturbation.mu, model.point.gap_jacobian
        for _ in range(0 if self.run.is_probing else self.correctors):
            if (length := step.longest(1.0)) == 1:
                break
            aim = min(length + self.reach, 1.0)
            products = (model.gaps + aim * step.gap_change) * (model.iterate.w + aim * step.dw)
            change = products.clip(mu / self.spread, mu * self.spread) - products
            force = np.maximum(change, -mu * self.spread) / model.gaps
            du, dy = step.factors.solve(G.transposed_dot(force), 0.0 * step.dy)
            dw = step.dw + force - model.weights * G.dot(du)
            better = Step(model, step.du + du, step.dy + dy, dw, shift=step.shift, factors=step.factors)
            self.run.count("correctors")
            if better.longest(1.0) < length + self.reach / 10 or better.slope > max(step.slope, 0.0):
                break
            self.run.explain(
                "a corrector lengthens the step from {:.3g} to {:.3g}", length, better.longest(1.0)
            )
            step = better
        return step


if __name__ == "__main__":
    print(nlpkit.solve(nlpkit.load_problem("hs71"), nlpkit.Solver(step=Gondzio()), explain=True).counts)
