"""Methods, as objects that carry their own options."""

from sigflow.solving.methods import *
