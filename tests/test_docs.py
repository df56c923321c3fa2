import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_api_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    assert {"poses", "motion", "fields"} <= names.keys()


def test_every_link_leads_to_a_file_and_the_readme_lists_every_page():
    def links(page):
        targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))
        return {(page.parent / target).resolve() for target in targets}

    assert [path for page in PAGES for path in links(page) if not path.exists()] == []
    assert {page.resolve() for page in PAGES[1:]} <= links(PAGES[0])
