"""What a study leaves for its readers: the table of runs, the page, its figures and a LaTeX table."""

from pathlib import Path

from nlpkit.study import store
from nlpkit.study.report import figures, page, summary_tex, tables
from nlpkit.study.results import StudyResults


def write_report(results: StudyResults) -> Path:
    """Write every file of the report. The caller holds the folder's lock."""
    folder, analysis = results.folder, results.analysis
    store.write_whole(folder / "runs.csv", tables.as_csv(results.runs))
    effects = analysis.effects()
    store.write_whole(
        folder / "summary.tex", summary_tex.as_latex(analysis, effects).encode(errors="replace")
    )
    (folder / "figures").mkdir(exist_ok=True)
    pictures = {}
    for name, figure in figures.draw_all(analysis, effects).items():
        path = folder / "figures" / f"{name}.pdf"
        if figure is None:
            path.unlink(missing_ok=True)
        else:
            store.write_whole(path, figures.render(figure, "pdf"))
            pictures[name] = figures.render(figure, "svg")
    store.write_whole(
        folder / "report.html", page.render(results, effects, pictures).encode(errors="replace")
    )
    return folder / "report.html"
