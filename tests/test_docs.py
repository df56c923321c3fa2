import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PATHS = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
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
