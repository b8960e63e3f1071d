"""Methods, as objects that carry their own options."""

from sigflow.solving.methods.base import Method as Method
from sigflow.solving.methods.block_updates import *
from sigflow.solving.methods.composite import *
from sigflow.solving.methods.coordinate import *
from sigflow.solving.methods.partitioned import *
from sigflow.solving.methods.tuned import *
