"""What is asked of a solver, and the frozen values that it returns."""

from qnet.results.analysis import Analysis
from qnet.results.answer import Answer
from qnet.results.figures import Basis
from qnet.results.questions import Answers, Percentiles, Questions
from qnet.results.station import StationResult, Stations
from qnet.results.status import Ending, Status
from qnet.results.tabular import Tabular
from qnet.results.weakness import Cause, Weakness
