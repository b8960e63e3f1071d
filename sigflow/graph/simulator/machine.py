"""One thread's steps for a program, which run one trial at a time."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sigflow._jit import Integers, Matrix, Vector
from sigflow._jit.generator import Generator
from sigflow.graph import circuit as ops
from sigflow.graph.circuit import Net, Operation
from sigflow.graph.simulator import steps
from sigflow.graph.simulator.holds import Hold
from sigflow.graph.simulator.integers import Words
from sigflow.graph.simulator.links import Carrier
from sigflow.graph.simulator.products import DenseProduct, SparseProduct
from sigflow.graph.simulator.program import Program
from sigflow.graph.simulator.sources import Feed, Gaussian
from sigflow.graph.simulator.tables import Tables
from sigflow.graph.simulator.ticker import Tap, Ticker, iterations_by
from sigflow.linalg.projectors import Projector


class Machine:
    """Runs a program, copying the `watched` nets into `rows` as it goes.

    It needs `supply` before `start`, and `reserve` before `run`.

    Args:
        program: What to run.
        result: The net that `read` gives.
        watched: The nets to record.
    """

    def __init__(
        self,
        program: Program,
        result: Net,
        watched: Sequence[Net] = (),
    ) -> None:
        self._circuit = circuit = program.circuit
        self.clock, self._signals = (
            steps.Clock(),
            {net: steps.Signal(net.size) for net in circuit.held},
        )
        self.words = Words(circuit)
        self._steps: dict[Operation, list[Any]] = {}
        signal, held = self._signal, set(circuit.held)
        steps_of = functools.partial(self._steps_of, program)
        self._result = signal(result)
        self._holds = [
            Hold(each.p, each.relaxation, self.clock, signal(each.inputs[0]), signal(each.output))
            for each in circuit.holds
        ]
        self._carriers = [
            Carrier(
                each,
                self.clock,
                *map(signal, (*each.inputs, each.output, each.sent, each.delivered)),
                input_is_held=each.inputs[0] in held,
            )
            for each in circuit.links
        ]
        memories: list[Hold | Carrier] = [*self._holds, *self._carriers]
        for hold, suppliers in zip(self._holds, program.on_demand, strict=True):
            hold.suppliers = [step.run_at for step in steps_of(suppliers)]
        self._taps = [Tap(signal=signal(net), rows=np.zeros((0, net.size))) for net in watched]
        loop = set(program.every_tick)
        probing, reading = (
            steps_of(each for each in circuit.leading_to(nets) if each not in loop)
            for nets in (watched, [result])
        )
        self._ticker = Ticker(
            clock=self.clock,
            p=circuit.p,
            halt=np.zeros(1, np.int64),
            samples=[each.sample for each in memories],
            releases=[each.release for each in memories]
            + [each.release for each in self.words.trimming_held(self._signals)],
            loop_steps=[step.run for step in steps_of(program.every_tick)],
            probe_steps=[step.run for step in probing],
            result_steps=[step.run for step in reading],
            taps=[tap.store for tap in self._taps],
        )

    def _signal(self, net: Net) -> steps.Signal:
        if net not in self._signals:
            self._signals[net] = steps.Signal(net.size)
        return self._signals[net]

    def _steps_of(self, program: Program, operations: Iterable[Operation]) -> list[Any]:
        found = []
        for each in operations:
            if each not in self._steps:
                signals = map(self._signal, (each.output, *each.inputs))
                self._steps[each] = self._make(program, each, *signals)
                self._steps[each] += self.words.trimming(each, self._signal(each.output))
            found += self._steps[each]
        return found

    def _make(
        self, program: Program, op: Operation, out: steps.Signal, *u: steps.Signal
    ) -> list[steps.Step]:
        match op:
            case ops.Constant():
                out.values[:] = op.values
                return []
            case ops.Samples():
                return [Feed(samples=op.rows, clock=self.clock, out=out)]
            case ops.Input():
                return [Feed(samples=np.zeros((0, 0)), clock=self.clock, out=out)]
            case ops.Noise():
                return [Gaussian(std=op.std, generator=Generator(0), clock=self.clock, out=out)]
            case ops.Scale():
                return [steps.Scale(gains=op.gains, u=u[0], out=out)]
            case ops.Mix():
                return [steps.Mix(a=op.a, u=u[0], b=op.b, v=u[1], out=out)]
            case ops.Blend():
                mix = steps.Mix(u=u[0], v=u[1], out=out)
                return [steps.Blend(mix=mix, alphas=np.zeros(0), clock=self.clock)]
            case ops.Respond():
                return [steps.Function(op.function, step=op.step, a=op.a, b=op.b, u=u[0], out=out)]
            case ops.Product():
                columns = program.prepared(op)
                kind = DenseProduct if isinstance(columns, np.ndarray) else SparseProduct
                return [kind(columns, op.offset, u[0], out)]
            case ops.Accumulate():
                return self.words.accumulating(op, out, *u)
            case ops.Transform():
                product = "multiply_transposed" if op.transposed else "multiply"
                return [steps.Call(functools.partial(getattr, op.transform, product), u[0], out)]
            case ops.Project():
                return [steps.Call(functools.partial(_twin, program.prepared(op)), u[0], out)]
            case ops.Take():
                return [steps.Route(u[0], op.picks, out, np.arange(len(op.picks)), opens=True)]
            case ops.Join():
                return [
                    steps.Route(part, np.arange(len(places)), out, places, opens=k == 0)
                    for k, (part, places) in enumerate(zip(u, op.places, strict=True))
                ]
        raise NotImplementedError(f"the simulator has no step for {type(op).__name__}")

    @property
    def rows(self) -> list[Matrix]:
        """The records of each watched net."""
        return [tap.rows for tap in self._taps]

    def reserve(self, capacity: int, halt: Integers | None = None) -> None:
        """Make room for the records of one `run`, which returns early if halt[0] is set."""
        for tap in self._taps:
            tap.rows = np.zeros((capacity, tap.rows.shape[1]))
        self._ticker.halt = np.zeros(1, np.int64) if halt is None else halt

    def supply(self, tables: Tables) -> None:
        """Give the inputs and the schedules for the ticks to come."""
        for op, made in self._steps.items():
            if isinstance(op, ops.Input):
                made[0].samples, made[0].first = tables.inputs[op.block], tables.tick
            elif isinstance(op, ops.Blend):
                made[0].alphas, made[0].first = tables.alphas[op.block], tables.iterations

    def start(self, seed: int, trial: int, tick: int = 0, held: Sequence[Vector] = ()) -> None:
        """Go to the beginning of a trial; or, only to `read`, to a later tick and what was held."""
        circuit = self._circuit
        for hold, each in zip(self._holds, circuit.holds, strict=True):
            hold.out.values[:] = each.initial
            if not hold.synchronous:
                hold.firing.start(seed, each.stream(trial))
        for carrier, link in zip(self._carriers, circuit.links, strict=True):
            carrier.start(seed, link.stream(trial))
        for values, given in zip(self.held(), held, strict=False):
            values[:] = given
        for op, made in self._steps.items():
            if isinstance(op, ops.Noise):
                made[0].origin = Generator(seed, op.stream(trial)).state
            for step in made:
                step.renew()
        self.clock.tick, self.clock.iterations = tick, iterations_by(tick, circuit.p)
        self.clock.diverged = 0
        self.words.reset()
        self._ticker.settle(True)

    def run(self, stops: Integers) -> None:
        """Go to each of these ticks in turn, and fill a row at each."""
        self._ticker.run(stops)

    def held(self) -> list[Vector]:
        """The values of the circuit's `held` nets, until the machine next moves."""
        return [self._signals[net].values for net in self._circuit.held]

    def read(self) -> Vector:
        """The result, until the machine next moves."""
        self._ticker.read_out()
        return self._result.values


def _twin(factored: Projector) -> Any:
    return factored.twin().project
