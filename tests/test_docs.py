"""The manual's Python blocks run, each page's in one namespace, and its flags are the command's."""

import importlib.util
import re
from pathlib import Path
from typing import NamedTuple

import pytest

from ccopt_power.cli.parser import build_parser

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r"(?:<!-- needs: (?P<needs>[\w.]+) -->\s*?\n)?"
    r"^(?P<indent> *)```python\n(?P<code>.*?)^(?P=indent)```$",
    re.MULTILINE | re.DOTALL,
)
FLAG = re.compile(r"(?<![\w#-])--[a-z][\w-]*")
COMMAND = re.compile(r"ccopt-power ([a-z]+) ([^`#\n]*)")


class Block(NamedTuple):
    code: str
    needs: str | None


def blocks(text):
    """Each block, padded so that a traceback gives its line in the page."""
    for match in BLOCK.finditer(text):
        code = re.sub(f"(?m)^{match['indent']}", "", match["code"])
        yield Block("\n" * text.count("\n", 0, match.start("code")) + code, match["needs"])


def installed(module):
    try:
        return importlib.util.find_spec(module) is not None
    except ModuleNotFoundError:
        return False


def run(page):
    """Run a page's blocks, and return the modules for want of which some were skipped."""
    namespace, missing = {"__name__": "__main__"}, set()
    for block in blocks(page.read_text(encoding="utf-8")):
        if block.needs and not installed(block.needs):
            missing.add(block.needs)
        else:
            exec(compile(block.code, str(page), "exec"), namespace)
    return missing


def marked(page):
    return pytest.param(
        page, marks=[pytest.mark.slow] * (page.name in ("examples.md", "library.md"))
    )


@pytest.mark.parametrize(
    "page", [*map(marked, PAGES)], ids=lambda page: page.relative_to(ROOT).as_posix()
)
def test_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    assert len(list(blocks(text))) == text.count("```python"), "a block is malformed"
    if missing := run(page):
        pytest.skip(f"the other blocks ran, but some need {', '.join(sorted(missing))}")


def test_only_the_marked_block_is_skipped_and_a_failure_gives_its_line(tmp_path):
    page = tmp_path / "page.md"
    text = (
        "```python\nx = 1\n```\n<!-- needs: not_a_module.at_all -->\n\n```python\nx = 2\n```\n"
        "<!-- needs: math -->\n  ```python\n  x += 10\n  ```\n```python\nassert x == {}\n```\n"
    )
    page.write_text(text.format(11))
    assert run(page) == {"not_a_module.at_all"}
    page.write_text(text.format(12))
    with pytest.raises(AssertionError) as failure:
        run(page)
    assert failure.traceback[-1].lineno + 1 == 14


def test_each_correction_names_a_test_that_exists():
    text = (ROOT / "docs" / "reproduction.md").read_text(encoding="utf-8")
    source = (ROOT / "tests" / "power/methods/test_corrections.py").read_text(encoding="utf-8")
    assert set(re.findall(r"`(test_\w+)`", text)) == set(re.findall(r"def (test_\w+)", source))


def flags_by_command():
    return {
        name: {flag for flag in parser._option_string_actions if flag.startswith("--")}
        for name, parser in build_parser().commands.items()
    }


def test_every_flag_is_explained_on_some_page():
    """It must be named in text or in a table, since an example alone does not give its meaning."""
    pages = "".join(page.read_text(encoding="utf-8") for page in PAGES if page.parent != ROOT)
    named = set(FLAG.findall(re.sub(r"(?s)```.*?```", "", pages)))
    assert set().union(*flags_by_command().values()) - named == set()


def test_every_command_in_the_manual_uses_flags_that_it_has():
    pages = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    shown, flags = COMMAND.findall(pages.replace("\\\n", " ")), flags_by_command()
    assert {name for name, _ in shown} == flags.keys()
    unknown = [
        f"{name} {flag}"
        for name, arguments in shown
        for flag in FLAG.findall(arguments)
        if flag not in flags[name]
    ]
    assert unknown == []
