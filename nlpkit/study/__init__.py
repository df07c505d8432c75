"""Ablation studies: one file in, a report out."""

from nlpkit.study.loading import Study, load_study, shipped_studies
from nlpkit.study.results import StudyResults, load_results
from nlpkit.study.runner import run_study

__all__ = ["Study", "StudyResults", "load_results", "load_study", "run_study", "shipped_studies"]
