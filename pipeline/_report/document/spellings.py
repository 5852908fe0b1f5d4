"""The kinds of file that a table is written as, by their suffix."""

from pipeline._report.document.latex import as_latex
from pipeline._report.document.tables import as_csv, as_html_page

SPELLINGS = {"csv": as_csv, "tex": as_latex, "html": as_html_page}
