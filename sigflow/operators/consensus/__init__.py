"""The loop of many G blocks, which each keep a copy of the variables and must come to agree.

A `layout` puts a problem on the blocks' ports: by its `rows`, or by the `agents` of a network.
Each block runs in a `part`, on a worker, and exchanges waves with the `junction` of each variable
that it touches. The `loop`, on the client, only does the `steering`, from the parts' summaries.
For a check it asks for their `readings`.
"""
