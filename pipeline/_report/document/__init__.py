"""The words and tables of the report, and report.html."""
