"""`report.html`: whether a model is fit to deploy, and what it does on runs that it never saw."""

from stepwatch_training.report.document import report_html
from stepwatch_training.report.played import examples_of

__all__ = ["examples_of", "report_html"]
