"""A model as checked data: its stations and job classes, and the one form in which every solver reads them."""

from qnet.model.course import Course
from qnet.model.job_class import UNSTATED, JobClass, Stop
from qnet.model.network import Network
from qnet.model.profile import Profile
from qnet.model.queue import SATURATED, Queue
from qnet.model.slowdown import Slowdown
from qnet.model.station import MOST_SERVERS, Station
from qnet.model.steps import Step
