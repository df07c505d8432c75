"""A policy driven from outside: nlpkit solve hs71 --plugin examples/policy.py --set barrier=steered"""

import nlpkit
from nlpkit.barrier import Monotone
from nlpkit.core import Iterate, Perturbation


class Steered(Monotone, name="steered"):
    """Multiplies mu by the action that the caller sends. With no action it is the monotone rule."""

    def update(self, iterate: Iterate) -> Perturbation:
        if self.run.action is not None and self.run.model is not None:
            self.run.set_mu(self.run.action * self.run.model.perturbation.mu)
        return super().update(iterate)


def look_ahead(solve: nlpkit.Solve, actions: tuple[float, ...] = (0.5, 0.01)) -> nlpkit.Result:
    """Try each action on a copy of the solve, and send the one that leaves the smallest KKT error."""

    def error_after(action: float) -> float:
        try:
            return solve.copy().send(action).kkt_error
        except StopIteration:
            return 0.0

    try:
        while True:
            solve.send(min(actions, key=error_after))
    except StopIteration:
        return solve.finish()


if __name__ == "__main__":
    result = look_ahead(nlpkit.Solver(barrier=Steered()).steps(nlpkit.load_problem("hs71")))
    print(f"status       {result.status} after {result.nit} iterations")
