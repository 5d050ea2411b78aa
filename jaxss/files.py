"""Reading and writing models, tables and stored results."""

from jaxss.io.models import example, read, write
from jaxss.io.results import write_tables
from jaxss.io.ss3.full_output import write_ss3_reports
from jaxss.workflow.loading import load, save
