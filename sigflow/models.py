"""Ready-made problems."""

from sigflow.problems.models import *
