"""The README and every page under docs/ work as written, and leave out no key, option or column.

A page's fenced blocks run from top to bottom in one empty folder, with every run cut short.

| Fence | What happens |
|---|---|
| `sh` | Each line is `hmc ...`, optionally with `> FILE`, or `python -c ...`, and must succeed. |
| `python` | It is executed. A page's blocks share their names. |
| `toml` | A whole spec, which is run. A first line `# NAME.toml` saves it for later blocks instead. |
| `toml extends=NAME` | A fragment, which must be valid when merged into the example NAME. |
| `toml extends=NAME.toml` | The same for a file that the page has made, which keeps the change. |
| `text`, `json`, `LANGUAGE untested` | Nothing. These are for output, installs, schedulers and benchmarks. |
"""

import re
import shlex
import tomllib
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple

import pytest
import tomli_w
import typer
from matplotlib.figure import Figure

from hmc_cli.cli.app import app
from hmc_cli.errors import InputError
from hmc_cli.model.records import COLUMNS
from hmc_cli.potentials.keys import KINDS, table_of_kind
from hmc_cli.running import batch
from hmc_cli.schema.table import Table
from hmc_cli.spec import loading
from hmc_cli.spec.examples import examples

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MOST_MOVES = 200  # The shortest warm-up that can tune.
FENCE = re.compile(r"^(?P<indent> *)```(?P<info>.*)\n(?P<body>(?s:.*?))^ *```$", re.MULTILINE)

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


class Block(NamedTuple):
    line: int
    info: list[str]
    body: str


def blocks(text):
    for fence in FENCE.finditer(text):
        body = re.sub(rf"(?m)^{fence['indent']}", "", fence["body"])
        yield Block(text.count("\n", 0, fence.start()) + 1, fence["info"].split(), body)


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Do what a page says, in this process."""
    parse_spec = loading.parse_spec

    def parse_shortened(text, source, overrides=()):
        spec = parse_spec(text, source, overrides)
        shorter = {f"run.{key}": min(getattr(spec.run, key), MOST_MOVES) for key in ("moves", "warmup")}
        if spec.sweep:
            shorter |= {f'sweep."{key}"': list(values)[:2] for key, values in spec.sweep.values.items()}
        return parse_spec(spec.to_toml(), source, shorter)

    def run_in_turn(tasks, jobs, options, stop, listen):
        return [batch.execute(task, options, stop, listen) for task in tasks]

    def call(text):
        names = {}
        for block in blocks(text):
            try:
                run_block(block, names)
            except Exception as error:
                error.add_note(f"in the block at line {block.line}:\n{block.body}")
                raise

    monkeypatch.setattr(loading, "parse_spec", parse_shortened)
    monkeypatch.setattr(batch, "run_in_pool", run_in_turn)
    # Figures are built but not rendered, which is slow and has tests of its own.
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **options: Path(path).touch())
    monkeypatch.chdir(tmp_path)
    return call


def run_block(block, names):
    match block.info:
        case ["text" | "json"] | [_, "untested"]:
            pass
        case ["sh"]:
            for line in block.body.replace("\\\n", " ").splitlines():
                run_command(shlex.split(line, comments=True))
        case ["python"]:
            exec(block.body, names)
        case ["toml"]:
            use_spec(block.body)
        case ["toml", option] if option.startswith("extends="):
            use_fragment(block.body, option.removeprefix("extends="))
        case _:
            raise ValueError(f"unknown kind of block {block.info}; see the top of {Path(__file__).name}")


def run_command(words):
    match words:
        case []:
            pass
        case [*command, ">", file]:
            with open(file, "w") as output, redirect_stdout(output):
                run_command(command)
        case ["hmc", *arguments]:
            status = app(arguments, prog_name="hmc", standalone_mode=False)
            assert not status, f"{shlex.join(words)} ended with status {status}"
        case ["python", "-c", code]:
            exec(code, {})
        case _:
            raise ValueError(f"cannot run {shlex.join(words)}; move it to a block marked `sh untested`")


def use_spec(text):
    if named := re.match(r"# (\S+\.toml)\n", text):
        Path(named[1]).write_text(text)
        loading.load_spec(named[1])
    else:
        Path("unnamed.toml").write_text(text)
        run_command(["hmc", "run", "unnamed.toml", "-o", "unnamed", "--overwrite"])


def use_fragment(text, base):
    if base.endswith(".toml"):
        source = target = Path(base)
    else:
        source, target = examples()[base], Path("fragment.toml")
    target.write_text(tomli_w.dumps(merged(tomllib.loads(source.read_text()), tomllib.loads(text))))
    loading.load_spec(target)


def merged(old, new):
    if isinstance(old, dict) and isinstance(new, dict):
        return old | {key: merged(old.get(key), value) for key, value in new.items()}
    return new


@every_page
@pytest.mark.filterwarnings("ignore:.*detailed balance")
def test_a_page_works_as_written(page, follow):
    follow(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("info", "body", "message"),
    [
        ("sh", "hmc init harmonic\nhmc run harmonic.toml --set run.movs=5", "run.movs"),
        ("sh", "hmc check absent.toml", "status 2"),
        ("sh", "sbatch job.sh", "sh untested"),
        ("toml", "[run]\nmoves = 5", "system"),
        ("toml extends=harmonic", "[run]\nmovs = 5", "run.movs"),
        ("bash", "hmc init", "unknown kind"),
    ],
)
def test_a_faulty_page_fails(follow, info, body, message):
    with pytest.raises((InputError, AssertionError, ValueError)) as caught:
        follow(f"```{info}\n{body}\n```\n")
    assert message in str(caught.value)


@every_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", prose(target))
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]


def test_the_readme_leads_to_every_page_and_a_page_to_every_figure():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in prose(PAGES[0])] == []
    manual = "".join(map(prose, PAGES))
    figures = (ROOT / "docs" / "figures").iterdir()
    assert [figure.name for figure in figures if f"figures/{figure.name})" not in manual] == []


def test_every_key_of_a_spec_is_documented():
    for kind in KINDS:
        table_of_kind(kind)  # A potential's tables are imported on demand.
    keys = {key for table in descendants(Table) for key in table.model_fields}
    assert {"guide_smoothing", "tetrahedrality", "centre"} <= keys
    assert keys - names_in("spec.md", "free-energies.md", "melting.md", "analysis.md") == set()


def test_every_command_and_long_option_is_documented():
    group = typer.main.get_command(app)
    options = [option for command in (group, *group.commands.values()) for option in command.params]
    shown = {name for option in options if not option.hidden for name in option.opts}
    wanted = {name for name in shown if name.startswith("--")} | set(group.commands)
    assert {"--version", "--second-range", "audit"} <= wanted
    assert wanted - names_in(*(page.name for page in PAGES)) == set()


def test_every_column_of_a_run_file_is_documented():
    assert {column.name for column in COLUMNS} - names_in("file-format.md") == set()


def descendants(cls):
    for child in cls.__subclasses__():
        yield child
        yield from descendants(child)


def names_in(*pages):
    """The words that these pages set as code in their prose, where they are explained and not just used."""
    text = "".join(prose(page) for page in PAGES if page.name in pages)
    return {name for code in re.findall(r"`([^`]+)`", text) for name in re.findall(r"[\w-]+", code)}


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))
