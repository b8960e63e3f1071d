"""The penalties, sets, cones and losses that problems and graphs are made of."""

from sigflow.nonlinearities.base import Nonlinearity as Nonlinearity
from sigflow.nonlinearities.base import Separable as Separable
from sigflow.nonlinearities.cones import *
from sigflow.nonlinearities.custom import *
from sigflow.nonlinearities.differentiable import *
from sigflow.nonlinearities.linear import *
from sigflow.nonlinearities.losses import *
from sigflow.nonlinearities.penalties import *
from sigflow.nonlinearities.sets import *
