"""The options of CasADi's `nlpsol`, and a solve that reports as its Ipopt does."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from nlpkit.config import Config
from nlpkit.config.advice import warn
from nlpkit.core.result import Progress, Result
from nlpkit.core.status import Status
from nlpkit.errors import ConfigError, ProblemError
from nlpkit.interfaces.ipopt_options import translate
from nlpkit.interfaces.ipopt_outcomes import OUTCOMES, Figures, solve_and_print, with_figures
from nlpkit.interfaces.ipopt_settings import Callback
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.problem import Problem
from nlpkit.support.names import brief, unknown_name

#: The options that are acted on, or that ask for what is done in any case.
_TAKEN = """
    bound_consistency calc_f calc_g calc_lam_p calc_lam_x calc_multipliers discrete equality error_on_fail
    expand ipopt iteration_callback iteration_callback_ignore_errors iteration_callback_step no_nlp_grad
    print_time record_time
""".split()  # noqa: SIM905
#: The others steer how CasADi evaluates and reports, and do not change the solution.
_IGNORED = """
    ad_weight ad_weight_sp always_inline cache clip_inactive_lam codegen_options common_options compiler
    con_integer_md con_numeric_md con_string_md convexify_margin convexify_strategy custom_jacobian
    der_options derivative_of detect_simple_bounds dump dump_dir dump_format dump_in dump_out enable_fd
    enable_forward enable_jacobian enable_reverse eval_errors_fatal fd_method fd_options forward_options
    gather_stats grad_f hess_lag ignore_check_vec inactive_lam_strategy inactive_lam_value inputs_check
    is_diff_in is_diff_out jac_g jac_penalty jacobian_options jit jit_cleanup jit_name jit_options
    jit_serialize jit_temp_suffix max_io max_iter_eig max_num_dir min_lam monitor never_inline
    nonlinear_variables oracle_options pass_nonlinear_variables post_expand post_expand_options
    postpone_expand print_canonical print_in print_out regularity_check reverse_options sens_force_equality
    sens_linsol sens_linsol_options show_eval_warnings specific_options user_data var_integer_md
    var_numeric_md var_string_md verbose verbose_init warn_initial_bounds
""".split()  # noqa: SIM905

#: Ipopt's default. Callers pass their last multipliers however far the problem has moved since, and an
#: interior method is slow to leave a bound that it starts too close to.
_WARM_PUSH = 1e-3

_UNIFIED = {
    Status.OPTIMAL: "SUCCESS",
    Status.ACCEPTABLE: "SUCCESS",
    Status.ITERATION_LIMIT: "LIMITED",
    Status.TIME_LIMIT: "LIMITED",
}


class CasadiOptions:
    """CasADi's own options, with Ipopt's under the key `ipopt` or as `ipopt.NAME`."""

    def __init__(self, config: Config, options: Mapping[str, Any] | None) -> None:
        own, ipopts = _split({} if options is None else options)
        if any(own.get("discrete", ())):
            raise ProblemError("integer variables are not supported, and the option discrete declares some")
        if ignored := [name for name, value in own.items() if name in _IGNORED and value is not False]:
            warn([f"these options of CasADi's have no counterpart, and are ignored: {', '.join(ignored)}"])
        self.get: Callable[..., Any] = own.get
        usual: dict[str, Any] = {"warm_start_init_point": "yes"}
        if config in (None, "ipopt", "default"):
            config, usual["warm_start_bound_push"] = None, _WARM_PUSH
        self._settings = translate(usual | ipopts, config)
        #: The arguments of `from_casadi` that these options decide.
        self.for_model: dict[str, Any] = {
            "expand": bool(own.get("expand")),
            "hessian": self._settings.overrides.get("hessian") != "limited_memory",
        }

    def solve(
        self, problem: Problem, y: Vector, z: Vector, sizes: Vector, callback: Callback | None
    ) -> tuple[Result, dict[str, Any]]:
        """The result, and CasADi's `stats()` for it. Multipliers that are all zero count as none.

        A warm start keeps the natural `sizes` of the last solve, as it does when it is given that result.
        """
        wall, cpu, rows = time.perf_counter(), time.process_time(), []

        def record(progress: Progress, figures: Figures) -> bool | None:
            rows.append(figures)
            return None if callback is None else callback(progress)

        is_warm = self._settings.warm_start and (y.any() or z.any())
        start = attrs.evolve(Result.from_arrays(problem.x0, y, z), sizes=sizes) if is_warm else None
        result = solve_and_print(self._settings, problem, start, with_figures(record))
        outcome = OUTCOMES[result.status]
        return result, {
            "success": outcome.success,
            "return_status": outcome.name,
            "unified_return_status": f"SOLVER_RET_{_UNIFIED.get(result.status, 'UNKNOWN')}",
            "iter_count": result.nit,
            "iterations": {name: [row[k] for row in rows] for k, name in enumerate(Figures._fields)},
            "n_call_nlp_f": result.nfev,
            "n_call_nlp_g": result.nfev,
            "n_call_nlp_grad_f": result.njev,
            "n_call_nlp_jac_g": result.njev,
            "n_call_nlp_hess_l": result.nhev,
            "t_wall_total": time.perf_counter() - wall,
            "t_proc_total": time.process_time() - cpu,
        }


def _split(options: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """CasADi's own options, and Ipopt's."""
    for given in (options, options.get("ipopt", {}) if isinstance(options, Mapping) else None):
        if not isinstance(given, Mapping):
            raise ConfigError(f"the options must be a dictionary, not {brief(given)}")
    own, ipopts = {}, dict(options.get("ipopt", {}))
    for key, value in options.items():
        name, dot, rest = str(key).partition(".")
        if name not in _TAKEN and name not in _IGNORED:
            advice = unknown_name("option", key, _TAKEN + _IGNORED)
            raise ConfigError(f"CasADi's options, in which Ipopt's begin with 'ipopt.': {advice}")
        if name != "ipopt":
            own[name] = value
        elif dot:
            ipopts[rest] = value
    return own, ipopts
