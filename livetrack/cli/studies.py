"""Commands about a study's files."""

from livetrack.cli.options import Params, StudyPath


def check(study_path: StudyPath, params: Params = None) -> None:
    """Say what was read from a study, and what is wrong or doubtful."""
    from livetrack.study.checks import doubts, summary
    from livetrack.study.logs import read_logs
    from livetrack.study.study import load_study

    study = load_study(study_path, params=params)
    logs = read_logs(study)
    warnings = [f"warning: {doubt}" for doubt in doubts(study, logs)]
    print(*summary(study, logs), *(warnings or ["no problems found"]), sep="\n")
