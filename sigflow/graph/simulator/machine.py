"""One thread's steps for a program, which run one trial at a time."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sigflow._inputs import as_number
from sigflow._jit import Integers, Matrix, Vector
from sigflow.graph import circuit as ops
from sigflow.graph.circuit import Circuit, Net, Operation
from sigflow.graph.simulator import steps
from sigflow.graph.simulator.holds import Hold
from sigflow.graph.simulator.products import DenseProduct, SparseProduct
from sigflow.graph.simulator.program import Program
from sigflow.graph.simulator.ticker import Tap, Ticker, ticks_for


def tabulate(circuit: Circuit, iterations: int) -> dict[Operation, Vector]:
    """Each blend's α, from the start until so many equivalent iterations are complete."""

    def alpha(blend: ops.Blend, k: int) -> float:
        return as_number(f"block {blend.block!r}: schedule({k})", blend.schedule(k))

    blends = (each for each in circuit.operations if isinstance(each, ops.Blend))
    return {each: np.array([alpha(each, k + 1) for k in range(iterations + 1)]) for each in blends}


class Machine:
    """Runs a program, copying the `watched` nets into `rows` as it goes.

    Args:
        program: What to run.
        tables: What `tabulate` gives.
        result: The net that `read` gives.
        watched: The nets to record.
        capacity: The most records of one call of `run`.
        halt: One integer; `run` returns as soon as it is set.
    """

    def __init__(
        self,
        program: Program,
        tables: Mapping[Operation, Vector],
        result: Net,
        watched: Sequence[Net] = (),
        capacity: int = 0,
        halt: Integers | None = None,
    ) -> None:
        self._circuit = circuit = program.circuit
        self._prepared, self._tables, self._clock = program.prepared, tables, steps.Clock()
        self._signal = signal = functools.cache(lambda net: steps.Signal(net.size))
        self._steps: dict[Operation, list[steps.Step]] = {}
        self._result = signal(result)
        self._holds = [
            Hold(each.p, each.relaxation, signal(each.inputs[0]), signal(each.output))
            for each in circuit.holds
        ]
        for hold, suppliers in zip(self._holds, program.on_demand, strict=True):
            hold.suppliers = [step.run_at for step in self._steps_of(suppliers)]
        self.rows: list[Matrix] = [np.zeros((capacity, net.size)) for net in watched]
        loop = set(program.every_tick)
        probing, reading = (
            self._steps_of(each for each in circuit.leading_to(nets) if each not in loop)
            for nets in (watched, [result])
        )
        self._ticker = Ticker(
            clock=self._clock,
            p=circuit.p,
            halt=np.zeros(1, np.int64) if halt is None else halt,
            samples=[hold.sample for hold in self._holds],
            releases=[hold.release for hold in self._holds],
            loop_steps=[step.run for step in self._steps_of(program.every_tick)],
            probe_steps=[step.run for step in probing],
            result_steps=[step.run for step in reading],
            taps=[
                Tap(signal=signal(net), rows=rows).store
                for net, rows in zip(watched, self.rows, strict=True)
            ],
        )

    def _steps_of(self, operations: Iterable[Operation]) -> list[Any]:
        found = []
        for each in operations:
            if each not in self._steps:
                self._steps[each] = self._make(
                    each, *map(self._signal, (each.output, *each.inputs))
                )
            found += self._steps[each]
        return found

    def _make(self, op: Operation, out: steps.Signal, *u: steps.Signal) -> list[steps.Step]:
        match op:
            case ops.Constant():
                out.values[:] = op.values
                return []
            case ops.Samples():
                return [steps.Feed(samples=op.rows, clock=self._clock, out=out)]
            case ops.Scale():
                return [steps.Scale(gains=op.gains, u=u[0], out=out)]
            case ops.Mix():
                return [steps.Mix(a=op.a, u=u[0], b=op.b, v=u[1], out=out)]
            case ops.Blend():
                mix = steps.Mix(u=u[0], v=u[1], out=out)
                return [steps.Blend(mix=mix, alphas=self._tables[op], clock=self._clock)]
            case ops.Respond():
                return [steps.Function(op.function, step=op.step, a=op.a, b=op.b, u=u[0], out=out)]
            case ops.Product():
                columns = self._prepared(op)
                kind = DenseProduct if isinstance(columns, np.ndarray) else SparseProduct
                return [kind(columns, op.offset, u[0], out)]
            case ops.Transform():
                product = (
                    op.transform.multiply_transposed if op.transposed else op.transform.multiply
                )
                return [steps.Call(lambda: product, u[0], out)]
            case ops.Project():
                factored = self._prepared(op)
                return [steps.Call(lambda: factored.twin().project, u[0], out)]
            case ops.Take():
                return [steps.Route(u[0], op.picks, out, np.arange(len(op.picks)), opens=True)]
            case ops.Join():
                return [
                    steps.Route(part, np.arange(len(places)), out, places, opens=k == 0)
                    for k, (part, places) in enumerate(zip(u, op.places, strict=True))
                ]
        raise NotImplementedError(f"the simulator has no step for {type(op).__name__}")

    def start(self, seed: int, trial: int) -> None:
        """Go to the beginning of a trial. Nothing remains of the last one."""
        for hold, each in zip(self._holds, self._circuit.holds, strict=True):
            if not hold.synchronous:
                hold.firing.start(seed, each.stream(trial))
        self.load([each.initial for each in self._circuit.holds], 0)

    def load(self, held: Sequence[Vector], iterations: int) -> None:
        """Set what each delay holds, and the time."""
        for hold, values in zip(self._holds, held, strict=True):
            hold.out.values[:] = values
        for step in self._steps_of(self._steps):
            step.renew()
        self._clock.iterations = iterations
        self._clock.tick = ticks_for(iterations, self._circuit.p)
        self._ticker.settle(True)

    def run(self, stops: Integers) -> None:
        """Go to each of these equivalent iterations in turn, and fill a row at each."""
        self._ticker.run(stops)

    def held(self) -> list[Vector]:
        """What each delay holds, until the machine next moves."""
        return [hold.out.values for hold in self._holds]

    def read(self) -> Vector:
        """The result, until the machine next moves."""
        self._ticker.read_out()
        return self._result.values
