"""Fast transforms, which stand in for a matrix that is never stored."""

from sigflow.linalg.fourier import *
from sigflow.linalg.transforms import *
