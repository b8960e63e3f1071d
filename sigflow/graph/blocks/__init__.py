"""The blocks that a `Graph` is wired from. Every port carries a vector."""

from sigflow.graph.blocks.base import Block as Block
from sigflow.graph.blocks.channels import *
from sigflow.graph.blocks.functions import *
from sigflow.graph.blocks.linear import *
from sigflow.graph.blocks.orthogonal import *
from sigflow.graph.blocks.routing import *
from sigflow.graph.blocks.scattering import *
from sigflow.graph.blocks.terminals import *
from sigflow.graph.blocks.timing import *
