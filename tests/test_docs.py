import importlib
import inspect
import re
import tomllib
from pathlib import Path

import yaml

from lof_jax.cli import COMMANDS

ROOT = Path(__file__).parents[1]
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PATHS = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
PAGES = {path.resolve(): path.read_text(encoding="utf-8") for path in PATHS}


def test_every_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    # That page needs videos, and has a test of its own.
    for text in (text for path, text in PAGES.items() if path.name != "own-data.md"):
        for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
            exec(example, names)
    assert {"poses", "motion", "fields"} <= names.keys()


def links(page):
    found = re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", PAGES[page])
    return [((page.parent / name).resolve() if name else page, anchor) for name, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", PAGES[page], re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_link_leads_to_a_file_and_a_heading():
    every = [link for page in PAGES for link in links(page)]
    assert [path for path, _ in every if not path.exists()] == []
    assert [(path, name) for path, name in every if name and name not in anchors(path)] == []


def test_the_readme_lists_every_page():
    readme, *others = PAGES
    assert set(others) <= {path for path, _ in links(readme)}


def test_the_site_lists_every_page():
    listed = re.findall(r"\S+\.md$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.MULTILINE)
    assert sorted(ROOT / "docs" / name for name in listed) == MANUAL


def test_every_command_that_is_shown_has_the_flags_that_it_is_shown_with():
    text = "\n".join(PAGES.values()).replace("\\\n", " ")
    shown = re.findall(rf"(?:`|lof-jax )({'|'.join(COMMANDS)}) ([^`\n#]*)", text)
    assert {command for command, _ in shown} == set(COMMANDS)
    for command, arguments in shown:
        module = importlib.import_module(f"lof_jax.cli.{command.replace('-', '_')}")
        flags = {name.replace("_", "-") for name in inspect.signature(module.main).parameters}
        assert set(re.findall(r"--([a-z-]+)", arguments)) <= flags, (command, arguments)


def test_every_page_that_a_message_names_exists():
    sources = [path.read_text("utf-8") for path in (ROOT / "lof_jax").rglob("*.py")]
    named = re.findall(r"docs/[\w/-]+\.md", "\n".join(sources))
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_citation_is_of_this_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert (citation["version"], citation["license"]) == (project["version"], project["license"])
