"""Blocks and the wires between them, with the edits that passes make."""

import copy
import difflib
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import networkx as nx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sigflow._inputs import InputError
from sigflow.graph.blocks.base import Block

DEFAULT_DENSE_LIMIT = 2**26  # 512 MiB: a G with 8,192 ports


class Port(NamedTuple):
    """One port of one block. An output port also names the signal that leaves it."""

    block: str
    port: str

    def __str__(self) -> str:
        return f"{self.block}.{self.port}"


Endpoint: TypeAlias = str | tuple[str, str]
# Runs of entries, end to end. Each is the mean of some signals, as in x = (c + d)/2.
Reading: TypeAlias = tuple[tuple[Port, ...], ...]


class Wiring:
    """The wires are in plain dictionaries, since a pass may look at each many times."""

    edits = 0  # tells what was made from a wiring whether it is out of date

    def __init__(self) -> None:
        self.blocks: dict[str, Block] = {}
        # For each block, the signal at each input; and each input that it drives, with the signal.
        self._into: dict[str, dict[str, Port]] = {}
        self._from: dict[str, dict[Port, Port]] = {}
        # Where the signals of blocks that a pass removed are now to be found.
        self.retired: dict[str, Mapping[str, Port]] = {}
        # Sizes that stay true though the block which told them is gone.
        self.told_sizes: dict[Port, int] = {}
        self.solution: Reading | None = None
        self.dense_limit = DEFAULT_DENSE_LIMIT

    def __setstate__(self, state: dict[str, Any]) -> None:
        former = state.pop("structure", None)  # the first release kept its wires in networkx
        vars(self).update(state)
        if former is not None:
            self._into = {name: {} for name in self.blocks}
            self._from = {name: {} for name in self.blocks}
            for source, target, port, wire in former.edges(keys=True, data=True):
                self.wire(Port(source, wire["source_port"]), Port(target, port))

    def copy(self) -> "Wiring":
        twin = copy.copy(self)
        twin.blocks = dict(self.blocks)
        twin._into = {name: dict(each) for name, each in self._into.items()}
        twin._from = {name: dict(each) for name, each in self._from.items()}
        twin.retired, twin.told_sizes = dict(self.retired), dict(self.told_sizes)
        return twin

    def add(self, name: str, block: Block, *drivers: Port) -> Port:
        """Add a block and drive its first inputs. Returns its first output."""
        if name in self.blocks or name in self.retired:
            raise InputError(f"the graph already has a block named {name!r}")
        self.edits += 1
        self.blocks[name], self._into[name], self._from[name] = block, {}, {}
        for driver, port in zip(drivers, block.inputs, strict=False):
            self.wire(driver, Port(name, port))
        return Port(name, block.outputs[0] if block.outputs else "")

    def free_name(self, wish: str) -> str:
        name, count = wish, 1
        while name in self.blocks or name in self.retired:
            count += 1
            name = f"{wish}{count}"
        return name

    def wire(self, source: Port, target: Port) -> None:
        self.edits += 1
        self._into[target.block][target.port] = self._from[source.block][target] = source

    def connect(self, path: Sequence[Endpoint]) -> None:
        """Wire each stop of a path to the next. If any wire is refused, none is made."""
        if len(path) < 2:
            raise InputError("connect needs at least a source and a target")
        stops = [self.parse(each) for each in path]
        entrances, exits = list(stops), list(stops)
        for k, (name, port) in enumerate(stops[1:-1], start=1):
            inputs, outputs = self.ports_of(name)
            if (port in inputs) != (port in outputs):  # the other side's port goes without saying
                (exits if port in inputs else entrances)[k] = name, None
        made: list[Port] = []
        try:
            for leaving, entering in zip(exits, entrances[1:], strict=False):
                source, target = self.output(*leaving), self.input(*entering)
                if (earlier := self.driver(target)) is not None:
                    raise InputError(
                        f"the input {target} is driven twice, by {earlier} and by {source}; "
                        "a Sum adds signals"
                    )
                self.wire(source, target)
                made.append(target)
        except InputError:
            for target in made:
                self.unwire(target)
            raise

    def unwire(self, target: Port) -> None:
        if (source := self.driver(target)) is not None:
            self.edits += 1
            del self._into[target.block][target.port], self._from[source.block][target]

    def rewire(self, source: Port, target: Port) -> None:
        self.unwire(target)
        self.wire(source, target)

    def remove(self, name: str) -> None:
        self.edits += 1
        for target in [*self._from[name], *(Port(name, port) for port in self._into[name])]:
            self.unwire(target)
        del self.blocks[name], self._into[name], self._from[name]

    def retire(self, name: str, successors: Mapping[str, Port]) -> None:
        """Remove a block. For each of its outputs, another signal takes on its wires and name."""
        for source, target in list(self.wires_from(name)):
            if source.port in successors:
                self.rewire(successors[source.port], target)
        self.remove(name)
        self.retired[name] = successors

    def drivers(self, name: str) -> Mapping[str, Port]:
        """The signal at each of a block's inputs that has one."""
        return self._into[name]

    def driver(self, target: Port) -> Port | None:
        return self.drivers(target.block).get(target.port)

    def inputs_of(self, name: str) -> list[Port]:
        """The signals into a fully connected block, in the order of its ports."""
        drivers = self.drivers(name)
        return [drivers[port] for port in self.blocks[name].inputs]

    def outputs_of(self, name: str) -> list[Port]:
        return [Port(name, port) for port in self.blocks[name].outputs]

    def wires_from(self, name: str) -> Iterator[tuple[Port, Port]]:
        return zip(self._from[name].values(), self._from[name], strict=True)

    def wires(self) -> Iterator[tuple[Port, Port]]:
        for name in self.blocks:
            yield from self.wires_from(name)

    def names_of(self, kind: type[Block] | tuple[type[Block], ...]) -> list[str]:
        return [name for name, block in self.blocks.items() if isinstance(block, kind)]

    def feeds(self, names: Iterable[str]) -> dict[str, list[str]]:
        """For each of these blocks, those among them that it drives, once for each wire."""
        among = dict.fromkeys(names)
        return {name: [to for to, _ in self._from[name] if to in among] for name in among}

    def dependencies(self, names: Iterable[str]) -> "nx.DiGraph[str]":
        """`feeds`, for networkx's algorithms."""
        return nx.DiGraph(self.feeds(names))  # type: ignore[arg-type]

    @property
    def structure(self) -> "nx.DiGraph[str]":
        """Which block feeds which. It is made anew at each use."""
        return self.dependencies(self.blocks)

    def in_order(self, names: Iterable[str]) -> list[str]:
        """These blocks, among which is no loop, with each after all that feed it."""
        feeds = self.feeds(names)
        awaited = Counter(itertools.chain.from_iterable(feeds.values()))
        order = [name for name in feeds if name not in awaited]
        for name in order:
            for fed in feeds[name]:
                awaited[fed] -= 1
                if not awaited[fed]:
                    order.append(fed)
        return order

    def loops(self, names: Iterable[str]) -> list[list[str]]:
        """The largest groups of these blocks in which each feeds each, itself included."""
        if not (feeds := self.feeds(names)):
            return []
        rank = {name: k for k, name in enumerate(feeds)}
        targets = np.array([rank[fed] for each in feeds.values() for fed in each], np.int32)
        sources = np.repeat(np.arange(len(rank), dtype=np.int32), list(map(len, feeds.values())))
        wires = coo_array((np.ones(len(targets)), (sources, targets)), (len(rank), len(rank)))
        groups = defaultdict(list)
        for name, label in zip(
            feeds, connected_components(wires, connection="strong")[1], strict=True
        ):
            groups[label].append(name)
        return [each for each in groups.values() if len(each) > 1 or each[0] in feeds[each[0]]]

    def parse(self, endpoint: Any) -> tuple[str, str | None]:
        """The block, and the port if one is named, in "block", "block.port" or (block, port)."""
        match endpoint:
            case str() if endpoint in self.blocks or endpoint in self.retired:
                return endpoint, None
            case str():
                name, _, port = endpoint.partition(".")
            case (str() as name, str() as port):
                pass
            case _:
                raise InputError(f'name a port as "block" or "block.port", not {endpoint!r}')
        if name not in self.blocks and name not in self.retired:
            similar = difflib.get_close_matches(name, self.blocks, n=1)
            hint = f"; did you mean {similar[0]!r}?" if similar else ""
            raise InputError(f"the graph has no block named {name!r}{hint}")
        return name, port

    def ports_of(self, name: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The inputs and outputs of a block. One that a pass removed has only outputs."""
        if name in self.retired:
            return (), tuple(self.retired[name])
        return self.blocks[name].inputs, self.blocks[name].outputs

    def signal(self, endpoint: Endpoint) -> Port:
        """The output port that carries a named signal now."""
        return self.output(*self.parse(endpoint))

    def output(self, name: str, port: str | None) -> Port:
        signal = _chosen(name, port, self.ports_of(name)[1], "output")
        while signal.block in self.retired:
            signal = self.retired[signal.block][signal.port]
        return signal

    def input(self, name: str, port: str | None) -> Port:
        """An input port. A sum that is named with no port offers its first free one."""
        inputs = self.ports_of(name)[0]
        if port is None and inputs and self.blocks[name].kind == "sum":
            taken = self.drivers(name)
            port = next((each for each in inputs if each not in taken), inputs[-1])
        return _chosen(name, port, inputs, "input")


def _chosen(name: str, port: str | None, ports: tuple[str, ...], side: str) -> Port:
    if not ports:
        raise InputError(f"block {name!r} has no {side}")
    if port is None and (len(ports) == 1 or ports[0] in ("in", "out")):
        port = ports[0]
    if port is None or port not in ports:
        fault = f"has several {side}s" if port is None else f"has no {side} {port!r}"
        choices = ", ".join(f"{name}.{each}" for each in ports)
        raise InputError(f"block {name!r} {fault}; choose from {choices}")
    return Port(name, port)
