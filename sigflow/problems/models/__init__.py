"""Ready-made problems."""

from sigflow.problems.models.applications import *
from sigflow.problems.models.control import *
from sigflow.problems.models.learning import *
from sigflow.problems.models.linear import *
from sigflow.problems.models.samples import *
