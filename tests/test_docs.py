import re
from pathlib import Path

from livetrack.models.curves import DetectionParameters
from livetrack.models.presets import PRESETS, SENSING
from livetrack.study.settings import FilterSettings, OceanSettings, ServiceSettings, Settings

ROOT = Path(__file__).parents[1]


def test_the_python_example_runs(smolt_run, capsys):
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.S)[1]
    exec(code.replace('"study"', repr(str(smolt_run))), {})
    lon, _, r95_m = map(float, capsys.readouterr().out.split()[:3])
    assert abs(lon - 6.7734) < 0.01
    assert r95_m < 500


def test_every_setting_is_documented():
    words = set(re.findall(r"\w+", (ROOT / "docs" / "studies.md").read_text()))
    sections = [Settings, FilterSettings, ServiceSettings, DetectionParameters]
    sections += [preset.parameter_class for preset in PRESETS.values()]
    assert {name for section in sections for name in section.model_fields} <= words


def test_every_setting_of_archival_tags_is_documented():
    words = set(re.findall(r"\w+", (ROOT / "docs" / "archival.md").read_text()))
    sections = [OceanSettings, *(model.parameter_class for model in SENSING.values())]
    assert {name for section in sections for name in section.model_fields} <= words


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
