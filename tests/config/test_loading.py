import os
from pathlib import Path

import pytest
from toy_strategies import Cubic, Filter, Funnel, LineSearch, Newton, Solver, Step, TrustRegion

from nlpkit.config import from_yaml, load_solver, presets
from nlpkit.errors import ConfigError

WIDE = Solver(step=Cubic(), globalization=Filter(margin=0.5, search=TrustRegion(eta_1=0.3)))


def write(name, text):
    path = Path(name)
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


def test_every_kind_of_config():
    path = write("mine.yaml", "extends: wide-region")
    for config in ("wide-region", "Wide_Region", "mine.yaml", path, {"extends": "wide-region"}, WIDE):
        assert load_solver(config) == WIDE
    assert load_solver() == WIDE.replace(step=Cubic(iterations=7))
    assert load_solver({}) == Solver()


def test_a_preset_is_described_by_its_first_comment():
    assert presets() == {"default": "The usual choice.", "wide-region": "A trust region."}


def test_no_stray_file_shadows_a_preset():
    write("wide-region", "step: newton")
    assert load_solver("wide-region") == WIDE


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"correct": False}, WIDE.globalization.replace(correct=False)),
        ({"type": "filter", "correct": False}, WIDE.globalization.replace(correct=False)),
        ({"search": {"eta_2": 0.4}}, Filter(margin=0.5, search=TrustRegion(eta_1=0.3, eta_2=0.4))),
        ({"search": "trust_region"}, Filter(margin=0.5, search=TrustRegion())),
        ({"search": {"type": "line_search"}}, Filter(margin=0.5)),
        ("filter", Filter()),
        ({"type": "funnel"}, Funnel()),
        ({"margin": 2, "type": "funnel"}, Funnel(margin=2)),
        ({"type": "funnel", "search": "line_search"}, Funnel(search=LineSearch(shrink=0.5))),
        (Funnel(margin=3), Funnel(margin=3)),
    ],
)
def test_what_a_change_keeps_of_the_inherited_slot(change, expected):
    assert load_solver({"extends": "wide-region", "globalization": change}).globalization == expected


def test_a_type_is_set_before_its_options_in_any_order():
    overrides = {"globalization.search.eta_1": "0.2", "globalization.search.type": "trust_region"}
    solver = load_solver("default", overrides | {"globalization": "funnel"})
    assert solver.globalization == Funnel(search=TrustRegion(eta_1=0.2))


def test_only_the_outcome_must_be_consistent():
    write("half.yaml", "globalization.search: {type: trust_region, eta_1: 0.95}")
    solver = load_solver("half.yaml", {"step": "cubic", "globalization.search.eta_2": 0.99})
    assert solver.globalization.search == TrustRegion(eta_1=0.95, eta_2=0.99)


def test_overriding_a_solver_leaves_it_alone():
    assert load_solver(WIDE, {"step.iterations": 9}) == WIDE.replace(step=Cubic(iterations=9))
    assert WIDE.step.iterations == 3


def test_extends_is_relative_to_the_file():
    write("sub/base.yaml", "step: cubic")
    assert load_solver(write("sub/top.yaml", "extends: base.yaml")).step == Cubic()
    assert load_solver(write("top.yaml", r"extends: sub\base.yaml")).step == Cubic()


@pytest.mark.parametrize("config", [None, "wide-region", Path("presets/default.yaml"), {"step": "cubic"}])
def test_loading_again_builds_nothing(config):
    assert load_solver(config, {"step.iterations": 2}) is load_solver(config, {"step.iterations": 2})


def test_an_edit_is_noticed_even_with_the_same_size_and_time():
    base, top = write("base.yaml", "step: newton"), write("top.yaml", "extends: base.yaml")
    assert load_solver(top).step == Newton()
    before = base.stat()
    base.write_text("step: cubic ")
    os.utime(base, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert load_solver(top).step == Cubic()
    base.unlink()
    with pytest.raises(ConfigError, match=r"top\.yaml, line 1: extends: there is no file base\.yaml"):
        load_solver(top)


def test_a_changed_mapping_is_noticed():
    config = {"step": {"type": "cubic", "iterations": 1}}
    assert load_solver(config).step.iterations == 1
    config["step"]["iterations"] = True
    with pytest.raises(ConfigError, match="expected an integer >= 1, not True"):
        load_solver(config)


def test_a_class_defined_again_is_noticed():
    for default in (1, 2):

        class Mine(Step, name="mine"):
            size: int = default

        assert load_solver({"step": "mine"}).step.size == default


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nstep: cubik", "line 2: step: unknown step 'cubik'. Did you mean 'cubic'?"),
        ("step:\n  type:", "line 2: step.type: expected one of cubic, newton, not an empty value"),
        ("step: funnel", "'funnel' belongs in the slot globalization"),
        ("globalisation: funnel", "line 1: unknown key 'globalisation'. Did you mean 'globalization'?"),
        ("globalization:\n  margn: 1", "line 2: globalization: unknown filter option 'margn'. Did you mean"),
        ("shrink: 0.1", "There is such an option at globalization.search.shrink"),
        ("globalization:\n  type: funnel\n  correct: no", "line 3: globalization: unknown funnel option"),
        ("globalization:\n  funnel: {}", "To choose that strategy, write 'type: funnel'"),
        ("globalization: {type: funnel, correct: no}", "It is an option of another type: filter."),
        ("globalization:\ntype: funnel", "line 2: unknown key 'type'. It belongs inside a slot"),
        ("extends: default\nstep:cubic\n", "from line 2). Write 'key: value', with a space"),
        ("globalization:\n  norm: max_nrm", "line 2: globalization.norm: unknown value 'max_nrm'. Did you"),
        ("globalization.search.shrink: 1", "search.shrink: expected a number > 0 and < 1, not 1"),
        ("globalization.margin: .nan", "expected a number >= 0, not nan"),
        ("globalization.margin: true", "expected a number >= 0, not True"),
        ("globalization.margin:", "not an empty value"),
        ("step: {type: cubic, iterations: 2.5}", "expected an integer >= 1, not 2.5"),
        ("step: [cubic]", "line 1: step: expected a Step strategy (cubic, newton)"),
        ("step: cubic\nStep: newton", "line 2: duplicate key 'Step'"),
        ("extends: defualt", "line 1: extends: unknown preset 'defualt'. Did you mean 'default'?"),
        ("extends: default.yaml", "For the preset, write 'default'"),
        ("extends: presets", "presets is not a regular file"),
        ("extends: [default]", "line 1: extends: expected a preset, a path"),
        ("extends: c.yaml", "line 1: extends: a cycle: c.yaml extends c.yaml"),
        ("format_version: 2", "line 1: format_version: this nlpkit reads format 1, not 2"),
        ("# nothing", "but found nothing"),
        ("- step", "but found ['step']"),
        (
            "extends: default\nglobalization:\n  search:\n    eta_2: 0.2",
            "line 4: globalization.search: eta_1 (0.3) must not be above eta_2 (0.2)",
        ),
        ("extends: default\n\nstep: newton", "line 3: globalization.search 'trust_region' needs 'radius'"),
    ],
)
def test_an_error_names_the_file_line_and_key(text, message):
    with pytest.raises(ConfigError) as caught:
        load_solver(write("c.yaml", text))
    assert str(caught.value).startswith("c.yaml")
    assert message in str(caught.value)


def test_an_error_in_an_extended_file_points_there():
    write("base.yaml", "\n\nstep: nope")
    with pytest.raises(ConfigError, match=r"^base\.yaml, line 3: step"):
        from_yaml("extends: base.yaml")


def test_a_mapping_that_holds_itself_is_refused():
    config = {}
    config["extends"] = config
    with pytest.raises(ConfigError, match="longer than the limit"):
        load_solver(config)


@pytest.mark.parametrize("config", [3, Newton(), "step: cubic\n", "", {1: 2}, "a\0.yaml"])
def test_what_is_no_config_is_refused(config):
    with pytest.raises(ConfigError):
        load_solver(config)
