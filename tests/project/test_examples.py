import runpy
import shlex
from pathlib import Path

import pytest

from nlpkit.cli import main
from nlpkit.support.userfiles import import_file
from nlpkit.testing import check_strategy

EXAMPLES = Path(__file__).parents[2] / "examples"

pytestmark = pytest.mark.parametrize(
    "name", [path.name for path in sorted(EXAMPLES.glob("*.py")) if "--plugin" in path.read_text("utf-8")]
)


@pytest.fixture
def example(name, user_folder):
    copy = user_folder / "examples" / name
    copy.parent.mkdir()
    copy.write_bytes((EXAMPLES / name).read_bytes())
    return copy


def test_it_is_short_and_runs_as_a_script(example, capsys):
    assert len(example.read_text().splitlines()) <= 50
    runpy.run_path(str(example), run_name="__main__")
    assert "status       optimal" in capsys.readouterr().out


def test_the_command_in_its_docstring_works_and_it_keeps_its_contract(example, capsys):
    command = "solve " + example.read_text().split("nlpkit solve ")[1].replace("\\\n", "").splitlines()[
        0
    ].rstrip('"')
    assert main(shlex.split(command)) == 0
    assert "17.01401" in capsys.readouterr().out
    *_, new = (v for v in vars(import_file(example)).values() if isinstance(v, type))
    assert new.__module__ == example.stem
    check_strategy(new())
