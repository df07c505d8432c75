import copy
import pickle
from collections.abc import Callable
from typing import ClassVar

import attrs
import cloudpickle
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy_strategies import Cubic, Filter, Funnel, LineSearch, Newton, Search, Solver, Step, TrustRegion

from nlpkit.config import load_solver
from nlpkit.core.options import options_of
from nlpkit.core.strategy import option
from nlpkit.errors import ConfigError


def test_plain_annotated_fields_are_validated_options():
    class Mine(Step, name="mine"):
        weight: float = 1.0
        rounds: "int" = option(2, "How often.", ge=1)
        table: ClassVar[dict] = {}
        _state: float

    assert list(options_of(Mine)) == ["weight", "rounds"]
    assert load_solver({"step": {"type": "mine", "weight": "1e-3"}}).step == Mine(weight=0.001)
    with pytest.raises(ConfigError, match=r"Mine\.weight: expected a number, not 'heavy'"):
        Mine(weight="heavy")
    with pytest.raises(ConfigError, match="expected an integer >= 1, not 0"):
        Mine(rounds=0)


def test_numpy_numbers_are_stored_as_plain_ones():
    assert type(Cubic(iterations=np.int64(4)).iterations) is int
    assert type(LineSearch(shrink=np.float32(0.25)).shrink) is float


def test_an_option_without_a_default_is_required():
    class Mine(Step, name="mine"):
        weight: float

    assert load_solver({"step.type": "mine", "step.weight": 2}).step.weight == 2.0
    with pytest.raises(ConfigError, match="step: the option 'weight' is required"):
        load_solver({"step": "mine"})


def test_a_new_default_keeps_the_range_and_description():
    class Annotated(LineSearch):
        shrink: float = 0.1

    class Bare(LineSearch):
        shrink = 0.1

    for cls in (Annotated, Bare):
        assert cls().shrink == 0.1
        assert options_of(cls)["shrink"].doc == "The factor for each trial."
        with pytest.raises(ConfigError, match="> 0 and < 1"):
            cls(shrink=2)


def test_options_may_be_functions_arrays_and_optional_parts():
    class Mine(Step):
        rule: Callable[[float], float] = abs
        weights: np.ndarray | None = None
        fallback: Search | None = None

    assert [type(s) for s in Mine().working_copy().walk()] == [Mine]
    mine = Mine(rule=np.sqrt, weights=np.ones(2), fallback="line_search")
    assert [type(s) for s in mine.working_copy().walk()] == [Mine, LineSearch]
    with pytest.raises(ConfigError, match="rule: expected"):
        load_solver(Solver(step=mine), {"step.rule": "os.system"})


def test_an_unnamed_subclass_works_as_an_object():
    class Mine(Cubic):
        pass

    assert load_solver({"step": Mine()}, {"step.iterations": 5}).step == Mine(iterations=5)
    assert type(load_solver({"step": "cubic"}).step) is Cubic


def test_composition_in_python():
    solver = Solver(step=Cubic(), globalization=Funnel(search=TrustRegion()))
    assert solver == Solver(step="cubic").replace(globalization=Funnel(search="trust-region"))
    with pytest.raises(ConfigError, match=r"not its class: write Cubic\(\)"):
        Solver(step=Cubic)
    with pytest.raises(ConfigError, match="expected a Step strategy"):
        Solver(step=Funnel())
    with pytest.raises(ConfigError, match="Did you mean 'step'"):
        solver.replace(stepp="newton")


def test_a_shared_solver_cannot_be_changed():
    with pytest.raises(AttributeError, match="read-only"):
        load_solver("default").step.iterations = 1


def test_a_working_copy_keeps_its_state_to_itself():
    solver = Solver()
    working = solver.working_copy()
    working.globalization.search.radius = 1.0
    assert working == solver
    assert not hasattr(solver.globalization.search, "radius")


def test_pickle_and_copy():
    solver = load_solver("default")
    for clone in (pickle.loads(pickle.dumps(solver)), copy.deepcopy(solver)):
        assert clone == solver
        assert hash(clone) == hash(solver)


def test_a_local_class_survives_cloudpickle():
    class Mine(Cubic, name="mine"):
        weight: float = option(1.0, "A weight.", gt=0)

    clone = cloudpickle.loads(cloudpickle.dumps(Solver(step=Mine(weight=2))))
    assert clone.step.replace(iterations=4).weight == 2


def test_a_name_cannot_be_taken_from_another_class():
    with pytest.raises(ConfigError, match=r"already belongs to toy_strategies\.Newton"):

        class Mine(Step, name="NEWTON"):
            pass


def test_ways_of_declaring_that_would_lose_options_are_refused():
    with pytest.raises(TypeError, match="needs no __init__"):
        type("Mine", (Step,), {"__init__": lambda self: None})
    with pytest.raises(TypeError, match="no class decorator"):
        attrs.define(type("Mine", (Step,), {}))
    with pytest.raises(TypeError, match="cannot have an option named 'type'"):
        type("Mine", (Step,), {"__annotations__": {"type": int}})


def test_an_unmet_need_gives_the_reason_and_every_swap_that_works():
    with pytest.raises(ConfigError) as caught:
        Solver(step=Newton(), globalization=Filter(search=TrustRegion()))
    assert str(caught.value) == (
        "globalization.search 'trust_region' needs 'radius', which no other strategy here provides: "
        "it controls the step through a radius. To mend it, set step to cubic; "
        "or set globalization to filter or funnel; or set globalization.search to line_search."
    )


def test_a_swap_that_brings_another_need_is_not_offered():
    class Demanding(Cubic, name="demanding"):
        def needs(self):
            return {"luck": "it guesses"}

    with pytest.raises(ConfigError, match="set step to cubic;"):
        Solver(globalization=Filter(search=TrustRegion()))


@given(st.one_of(st.floats(), st.integers(), st.floats(0, 1), st.sampled_from([0, 1, None, "max_norm"])))
def test_a_value_that_is_accepted_is_what_pydantic_makes_of_it(value):
    for spec in (spec for cls in (Filter, Cubic, LineSearch) for spec in options_of(cls).values()):
        try:
            converted = spec.convert(value)
        except ConfigError:
            continue
        assert repr(converted) == repr(spec.adapter.validate_python(value))
