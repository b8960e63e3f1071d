"""One thread's copy of a circuit, which runs one trial at a time."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from sigflow._jit import Integers, Matrix, Vector
from sigflow.graph.simulator.circuit import Circuit, Net
from sigflow.graph.simulator.holds import Hold
from sigflow.graph.simulator.steps import Clock, Entrywise, Signal, Step
from sigflow.graph.simulator.ticker import Tap, Ticker, ticks_for


class Machine:
    """Runs a circuit, copying the `watched` nets into `rows` as it goes.

    Args:
        circuit: What to run.
        result: The net that `read` gives.
        watched: The nets to record.
        capacity: The most records of one call of `run`.
        halt: One integer; `run` returns as soon as it is set.
    """

    def __init__(
        self,
        circuit: Circuit,
        result: Net,
        watched: Sequence[Net] = (),
        capacity: int = 0,
        halt: Integers | None = None,
    ) -> None:
        self._circuit, self._clock = circuit, Clock()
        self._signals: dict[Net, Signal] = {}
        self._steps: dict[int, Step] = {}
        self._result = self._signal(result)
        self._holds = [
            Hold(
                name,
                np.full(output.size, delay.p),
                np.full(output.size, delay.relaxation),
                self._signal(source),
                self._signal(output),
            )
            for name, delay, source, output in circuit.delays
        ]
        self.rows: list[Matrix] = [np.zeros((capacity, net.size)) for net in watched]
        loop, on_demand = circuit.divide_loop()
        for hold, places in zip(self._holds, on_demand, strict=True):
            hold.suppliers = [cast(Entrywise, self._step(place)).run_at for place in places]
        probing, reading = (
            sorted(set(circuit.leading_to(nets)).difference(loop)) for nets in (watched, [result])
        )
        self._ticker = Ticker(
            clock=self._clock,
            p=circuit.p,
            halt=np.zeros(1, np.int64) if halt is None else halt,
            samples=[hold.sample for hold in self._holds],
            releases=[hold.release for hold in self._holds],
            loop_steps=[self._step(place).run for place in loop],
            probe_steps=[self._step(place).run for place in probing],
            result_steps=[self._step(place).run for place in reading],
            taps=[
                Tap(signal=self._signal(net), rows=rows).store
                for net, rows in zip(watched, self.rows, strict=True)
            ],
        )

    def _signal(self, net: Net) -> Signal:
        if net not in self._signals:
            self._signals[net] = Signal(net.size)
            self._signals[net].values[:] = self._circuit.constants.get(net, 0.0)
        return self._signals[net]

    def _step(self, place: int) -> Step:
        if place not in self._steps:
            make, inputs, output, _ = self._circuit.operations[place]
            self._steps[place] = make(self._clock, *map(self._signal, (*inputs, output)))
        return self._steps[place]

    def start(self, seed: int, trial: int) -> None:
        """Go to the beginning of a trial. Nothing remains of the last one."""
        for hold in self._holds:
            if not hold.synchronous:
                hold.firing.start(seed, trial)
        self.load([each.delay.initial for each in self._circuit.delays], 0)

    def load(self, held: Sequence[Vector], iterations: int) -> None:
        """Set what each delay holds, and the time."""
        for hold, values in zip(self._holds, held, strict=True):
            hold.out.values[:] = values
        for step in self._steps.values():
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
