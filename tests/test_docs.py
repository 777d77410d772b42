import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

import livetrack
from livetrack.cli.main import build_app
from livetrack.models.curves import DetectionParameters
from livetrack.models.presets import PRESETS, SENSING
from livetrack.study.settings import FilterSettings, GuidanceSettings, OceanSettings, ServiceSettings, Settings

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "docs" / "reference"
PAGES = {page: page.read_text("utf-8") for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]}
COMMANDS = get_command(build_app()).commands


def test_the_python_example_runs(smolt_run, capsys):
    code = re.search(r"```python\n(.*?)```", PAGES[REFERENCE / "python.md"], re.S)[1]
    exec(code.replace('"study"', repr(str(smolt_run))), {})
    lon, _, r95_m = map(float, capsys.readouterr().out.split()[:3])
    assert abs(lon - 6.7734) < 0.01
    assert r95_m < 500


def test_the_public_names_are_the_documented_ones():
    cells = re.findall(r"^\| (`.*?) \|", PAGES[REFERENCE / "python.md"], re.M)
    assert {name for cell in cells for name in re.findall(r"(?:^|`, )`(\w+)", cell)} == set(livetrack.__all__)
    assert all(getattr(livetrack, name).__doc__ for name in livetrack.__all__)


@pytest.mark.parametrize(
    ("page", "sections"),
    [
        ("studies", [Settings, FilterSettings, ServiceSettings, DetectionParameters]),
        ("studies", [preset.parameter_class for preset in PRESETS.values()]),
        ("archival", [OceanSettings, *(model.parameter_class for model in SENSING.values())]),
        ("vessel", [GuidanceSettings]),
    ],
)
def test_every_setting_is_documented(page, sections):
    words = set(re.findall(r"\w+", PAGES[REFERENCE / f"{page}.md"]))
    assert {name for section in sections for name in section.model_fields} <= words


def test_every_command_is_shown_and_takes_the_options_that_it_is_shown_with():
    text = "\n".join(PAGES.values()).replace("\\\n", "")
    for line in re.findall(r"^ *livetrack (\S+ --?\w.*|\S+ \S+ --.*)$", text, re.M):
        name, *arguments = shlex.split(line, comments=True)
        COMMANDS[name].make_context(name, arguments)
    assert {name for name in COMMANDS if f"livetrack {name}" not in text} == set()


def test_links_lead_to_a_page_and_a_heading():
    for page, text in PAGES.items():
        for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            linked = (page.parent / target).resolve() if target else page
            assert linked.exists(), (page.name, target)
            titles = re.findall(r"^#+ (.*)", PAGES.get(linked, ""), re.M)
            anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert not heading or heading in anchors, (page.name, target, heading)
