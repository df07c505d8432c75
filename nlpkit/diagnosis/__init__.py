"""What is wrong with a model, by name: `diagnose`, and the report that it returns."""

from nlpkit.diagnosis.examination import diagnose
from nlpkit.diagnosis.findings import Entry, Finding
from nlpkit.diagnosis.report import Diagnosis

__all__ = ["Diagnosis", "Entry", "Finding", "diagnose"]
