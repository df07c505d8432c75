import json

import jsonschema
import pytest
import toy_strategies as toys
from hypothesis import given
from hypothesis import strategies as st

from nlpkit.config import from_yaml, json_schema, load_solver, to_dict, to_yaml
from nlpkit.config.reference import reference_page
from nlpkit.errors import ConfigError

searches = st.builds(toys.LineSearch, shrink=st.floats(1e-300, 0.999)) | st.builds(
    toys.TrustRegion, eta_1=st.floats(1e-9, 0.9)
)
filters = st.builds(
    toys.Filter,
    search=searches,
    margin=st.floats(min_value=0),
    ceiling=st.none() | st.floats(min_value=1e-9),
    norm=st.sampled_from(["one_norm", "max_norm"]),
    correct=st.booleans(),
)
solvers = st.builds(
    toys.Solver,
    step=st.builds(toys.Cubic, iterations=st.integers(1, 10**12)),
    globalization=filters | st.builds(toys.Funnel, search=searches),
)


@given(solvers)
def test_a_solver_turns_into_a_config_and_back_unchanged(solver):
    assert load_solver(to_dict(solver)) == solver
    assert from_yaml(to_yaml(solver)) == solver
    assert to_yaml(from_yaml(to_yaml(solver))) == to_yaml(solver)
    jsonschema.Draft7Validator(json_schema()).validate(to_dict(solver))


@pytest.mark.parametrize("text", ["1e3", "null", "a: b # c", "Wächter", "", "two\nlines", "a\u00a0b", "tRUE"])
def test_text_options_stay_text(text):
    class Mine(toys.Step, name="mine"):
        label: str = "x"
        sizes: tuple[int, ...] = (1, 2)

    solver = toys.Solver(step=Mine(label=text))
    assert from_yaml(to_yaml(solver)) == solver


def test_an_unnamed_subclass_is_not_written_as_its_parent():
    class Mine(toys.Cubic):
        pass

    with pytest.raises(ConfigError, match=r"step: Mine has no name.*class Mine\(Cubic, name="):
        to_yaml(toys.Solver(step=Mine()))


@pytest.mark.parametrize(
    ("config", "valid"),
    [
        ({"extends": "default", "step": "cubic"}, True),
        ({"extends": "other.yaml", "globalization": {"search": {"eta_1": 0.2}}}, True),
        ({"globalization.margin": 1}, True),
        ({"step": "cubik"}, False),
        ({"steps": "cubic"}, False),
        ({"step": {"type": "newton", "iterations": 2}}, False),
        ({"globalization": {"ceiling": 0}}, False),
        ({"globalization": {"search": {"type": "line_search", "shrink": 1}}}, False),
    ],
)
def test_the_schema_judges_configs(config, valid):
    assert jsonschema.Draft7Validator(json_schema()).is_valid(config) == valid


def test_the_schema_and_the_reference_include_a_users_strategy():
    class Both(toys.Search, name="both"):
        """Tries two searches."""

        first: toys.Search = toys.TrustRegion(eta_1=0.2)
        limit: float = float("inf")

    schema = json.loads(json.dumps(json_schema(), allow_nan=False))
    jsonschema.Draft7Validator.check_schema(schema)
    jsonschema.validate({"globalization": {"search": {"type": "both", "first": "both"}}}, schema)
    page = reference_page()
    assert "### search: both\n\nTries two searches." in page
    assert "| `first` | `{type: trust_region, eta_1: 0.2}` | a search strategy |" in page
    assert "| `shrink` | `0.5` | a number > 0 and < 1 | The factor for each trial. |" in page
    assert "Needs `radius`: it controls the step through a radius." in page
