"""What it takes to make the same report again."""

import hashlib
import math
import shlex
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from livetrack.analysis.season.gathering import Findings
from livetrack.analysis.season.options import USUAL_DEPTH_M
from livetrack.formats.merging import FILE
from livetrack.formats.text import decode
from livetrack.ocean.netcdf import find_files
from livetrack.study.files import STUDY_FILE, merged
from livetrack.study.study import PARAMETERS_FORMAT
from livetrack.times import format_duration, format_time

PARAMETERS_FILE = "parameters.toml"
_LIBRARIES = ("livetrack", "numpy", "scipy", "numba", "shapely", "polars")
_MOST_HASHED_BYTES = 256 << 20


class Provenance(NamedTuple):
    command: str
    versions: str
    study_toml: str
    parameters_toml: str  # what was laid over the study
    sections: dict[str, str]  # every parameter in force, defaults included, by section
    inputs: list[tuple[str, str]]  # each file's name and checksum


def provenance(findings: Findings) -> Provenance:
    study = findings.archive.study
    running = study.settings.filter
    laid_over = merged(study.changes, {"filter": {"particles": running.particles, "seed": running.seed}})
    movement = findings.archive.models.movement(study.fish[next(iter(findings.health.heard))])
    sections = {
        "filter": running,
        "movement": study.movement() if study.settings.groups else movement.resolved_parameters(),
    }
    sections |= {"detection": study.settings.detection} if study.deployments else {}
    sections |= {"archival": findings.archive.models.sensing.resolved_parameters()} if study.ocean else {}
    return Provenance(
        command=shlex.join(_arguments(findings)),
        versions=", ".join(f"{name} {version(name)}" for name in _LIBRARIES),
        study_toml=decode(study.files.read(STUDY_FILE), STUDY_FILE),
        parameters_toml=tomli_w.dumps({"format": PARAMETERS_FORMAT} | laid_over),
        sections={name: _in_a_line(section) for name, section in sections.items()},
        inputs=_inputs(findings),
    )


def _in_a_line(section: Any) -> str:
    """A region's unset values are the general ones, and not the defaults."""
    values = section.model_dump(exclude_none=True, exclude={"regions"})
    for name, region in getattr(section, "regions", {}).items():
        values |= {f"{name}.{key}": value for key, value in region.model_dump(exclude_unset=True).items()}
    return ", ".join(f"{key}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{_brief(value)}" for key, value in values.items())


def _brief(value: object) -> str:
    if isinstance(value, dict):
        return f"({', '.join(map(_brief, value.values()))})"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _arguments(findings: Findings) -> list[str]:
    options = findings.options
    pairs: list[tuple[str, object]] = [("out", "again"), ("params", PARAMETERS_FILE)]
    pairs += [("every", format_duration(options.every_s)), ("paths", options.paths)]
    pairs += [("fish", name) for name in findings.chosen or ()]
    pairs += [("areas", options.areas)] if options.areas else []
    for name, time in (("start", options.start), ("end", options.end), ("split", options.split)):
        pairs += [(name, format_time(time))] if time is not None and math.isfinite(time) else []
    pairs += [("currents", path) for path in options.currents]
    pairs += [("depth", options.depth_m)] if options.depth_m != USUAL_DEPTH_M else []
    pairs += [("posterior", options.posterior), ("draws", len(options.draws))] if options.posterior else []
    words = [word for name, value in pairs for word in (f"--{name}", str(value))]
    return ["livetrack", "report", str(findings.archive.study.files.folder), *words]


def _inputs(findings: Findings) -> list[tuple[str, str]]:
    study, logs, options = findings.archive.study, findings.archive.logs, findings.options
    found = {name: hashlib.sha256(data).hexdigest() for name, data in study.files.contents.items()}
    paths = [Path(name) for name in logs.detections[FILE].unique().sort()] if FILE in logs.detections else []
    paths += [study.files.folder / fish.archive for fish in study.fish.values() if fish.archive]
    paths += [stamp[0] for stamp in study.ocean.stamps] if study.ocean else []
    paths += filter(None, (options.areas, options.posterior))
    paths += find_files(options.currents) if options.currents else []
    for path in filter(Path.is_file, paths):
        name = path.relative_to(study.files.folder) if path.is_relative_to(study.files.folder) else path
        found[name.as_posix()] = _checksum(path)
    return list(found.items())


def _checksum(path: Path) -> str:
    if (size := path.stat().st_size) > _MOST_HASHED_BYTES:
        return f"{size:,} bytes"
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
