"""The blocks that a `Graph` is wired from. Every port carries a vector."""

from sigflow.graph.blocks import *
