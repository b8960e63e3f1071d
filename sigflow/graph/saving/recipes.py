"""How each built-in class is taken apart into arguments, and made again from them.

A public class is made by its own constructor, which checks the arguments. Each argument is read
from the attribute of the same name, unless `_READERS` says otherwise. The names of the classes and
of their arguments are the file's format, so none may change.
"""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sigflow import nonlinearities
from sigflow._inputs import InputError, as_count, as_matrix, as_vector
from sigflow.graph import blocks
from sigflow.graph.blocks import agents
from sigflow.graph.blocks.base import AffineMap
from sigflow.graph.blocks.linear import Affine
from sigflow.graph.blocks.timing import _Listed
from sigflow.graph.fixed.blocks import Rounded, RoundedMemory
from sigflow.linalg import transforms
from sigflow.linalg.maps import LinearMap
from sigflow.linalg.symmetric import order_of
from sigflow.nonlinearities import Cone, Nonlinearity, Separable
from sigflow.nonlinearities.cones.orthants import NonpositiveCone
from sigflow.nonlinearities.cones.product import ConeProduct
from sigflow.nonlinearities.custom import original_of
from sigflow.nonlinearities.rounding import FixedPoint
from sigflow.nonlinearities.stack import SeparableStack, Stack
from sigflow.nonlinearities.tilted import SeparableTilted, Tilted
from sigflow.operators.tuned.tuning import Tuning

Arguments = dict[str, Any]


def arguments_of(thing: Any) -> Arguments:
    """What `maker(type(thing))` needs to make an equal of `thing`."""
    kind: type = type(thing)
    special = _READERS[kind](thing) if kind in _READERS else {}
    return {
        name: special[name] if name in special else getattr(thing, name)
        for name in parameters(kind)
    }


def maker(kind: type) -> Callable[..., Any]:
    return _MAKERS.get(kind, kind)


@functools.cache
def parameters(kind: type) -> Mapping[str, inspect.Parameter]:
    if kind in _MAKERS:
        return inspect.signature(_MAKERS[kind]).parameters
    return constructor_parameters(kind)


def constructor_parameters(kind: Any) -> Mapping[str, inspect.Parameter]:
    """A record's class hides its signature, so this looks at `__init__` itself."""
    if kind.__init__ is object.__init__:
        return {}
    return dict(list(inspect.signature(kind.__init__).parameters.items())[1:])


def _read_parts(block: Any) -> Arguments:
    given = block._sizes if block.is_in_order else block._indices
    return {"parts": dict(zip(block.parts, given, strict=True))}


def _read_orthogonal(block: Any) -> Arguments:
    is_named = block.inputs == block.outputs
    return {"ports": dict(zip(block.inputs, block._sizes, strict=True)) if is_named else None}


def _read_consensus(block: Any) -> Arguments:
    if block.indices is None:
        return {"ports": block.inputs}
    return {"ports": dict(zip(block.inputs, block.indices, strict=True))}


def _read_affine(block: Any) -> Arguments:
    maps = dict(zip(block.outputs, block._maps, strict=True))
    return {"inputs": dict(zip(block.inputs, block._sizes, strict=False)), "maps": maps}


def _read_homotopy(block: Any) -> Arguments:
    return {"schedule": block.schedule._values} if isinstance(block.schedule, _Listed) else {}


def _read_map(block: Any) -> Arguments:
    vector = not block.function.separable
    return {
        "function": original_of(block.function, "vector_prox" if vector else "entry_prox"),
        "lipschitz": None if block.lipschitz == np.inf else block.lipschitz,
        "vector": vector,
    }


def _read_probe(probe: Any) -> Arguments:
    reference = probe.reference if probe.path is None else probe.path
    return {"distance_to": reference}


def _read_loss(loss: Any) -> Arguments:
    squares = loss.function  # no other loss has a prox
    return {"A": loss.columns.array.T, "b": squares.center, "weight": squares.weight}


def _read_custom(function: Any) -> Arguments:
    if function.separable:
        prox, value = original_of(function, "entry_prox"), original_of(function, "entry_value")
    else:
        prox, value = original_of(function, "vector_prox"), function._user_value
    return {"prox": prox, "value": value, "convex": function.is_convex}


def _read_cones(product: Any) -> Arguments:
    @functools.cache
    def member(family: int, size: int) -> Cone:
        cone: Cone = product.families[family]
        if cone.size == size:
            return cone
        if type(cone) is nonlinearities.SemidefiniteCone:
            return nonlinearities.SemidefiniteCone(order_of(size))
        cone = copy.copy(cone)
        cone._size = size
        return cone

    members = map(member, product.family_of.tolist(), np.diff(product.starts).tolist())
    return {"cones": list(members)}


def _read_fast_transform(transform: Any) -> Arguments:
    return {"forward": transform._forward.args[1], "adjoint": transform._adjoint.args[1]}


def _read_dct(transform: Any) -> Arguments:
    rows, signs, kind = transform._forward.args[1].args
    return _selection(rows, signs) | {"inverse": kind == 3}


def _selection(rows: Any, signs: Any) -> Arguments:
    return {"size": len(signs), "rows": rows, "signs": None if (signs == 1).all() else signs}


_READERS: dict[type, Callable[[Any], Arguments]] = {
    Affine: _read_affine,
    blocks.Consensus: _read_consensus,
    blocks.Homotopy: _read_homotopy,
    blocks.Join: _read_parts,
    blocks.Map: _read_map,
    blocks.Orthogonal: _read_orthogonal,
    blocks.Probe: _read_probe,
    blocks.Scattering: lambda G: {"inputs": G.column_ports, "outputs": G.row_ports},
    blocks.Split: _read_parts,
    ConeProduct: _read_cones,
    nonlinearities.Custom: _read_custom,
    nonlinearities.CustomVector: _read_custom,
    nonlinearities.Fixed: lambda box: {"value": box.lower},
    nonlinearities.L2Norm: lambda f: {"groups": f.lengths if f.size else f._common_length},
    nonlinearities.Loss: _read_loss,
    nonlinearities.Quadratic: lambda quadratic: {"Q": quadratic.Q.array},
    nonlinearities.SquareLoss: _read_loss,
    SeparableStack: lambda stack: {"sizes": np.diff(stack.starts)},
    Stack: lambda stack: {"sizes": np.diff(stack.starts)},
    transforms.DCT: _read_dct,
    transforms.FastTransform: _read_fast_transform,
    transforms.Hadamard: lambda H: _selection(H._kept, np.sign(H._factors)),
}


def _make_affine(inputs: Mapping[str, int], maps: Mapping[str, Any]) -> Affine:
    sizes = {port: as_count(f"the size of {port!r}", size) for port, size in inputs.items()}
    checked = {}
    for port, (matrix, offset) in maps.items():
        rows = as_matrix(f"the matrix of {port!r}", matrix, sum(sizes.values())).shape[0]
        # A sparse matrix stays as it was stored, since its pattern can decide the order of a sum.
        stored = np.asarray(matrix, np.float64) if isinstance(matrix, list) else matrix
        checked[port] = AffineMap(stored, as_vector(f"the offset of {port!r}", offset, rows))
    return Affine(sizes, checked)


def _make_probe(
    distance_to: Any = None, objective: Any = None, log10: bool = False, inputs: Any = ("in",)
) -> blocks.Probe:
    probe = blocks.Probe(distance_to=distance_to, objective=objective, log10=log10)
    probe.inputs = tuple(port for port in ("in", "reference") if port in inputs)
    if list(probe.inputs) != list(inputs):
        raise InputError(f"a probe cannot have the inputs {inputs!r:.40}")
    return probe


def _make_free(size: int | None = None) -> Nonlinearity:
    free = nonlinearities.Free()
    return free if size is None else free.sized(as_count("size", size))


def _make_cones(cones: Sequence[Cone], cost: Any, apex: Any) -> ConeProduct:
    product = ConeProduct(_all_of(Cone, cones))
    cost, apex = as_vector("cost", cost, product.size), as_vector("apex", apex, product.size)
    return product.placed(cost=cost, apex=apex)


def _stack_maker(kind: type[Stack], part: type) -> Callable[..., Stack]:
    def make(parts: Sequence[Any], sizes: Sequence[int]) -> Stack:
        return kind(_all_of(part, parts), [as_count("a size", each) for each in sizes])

    return make


def _tilt_maker(kind: type[Tilted], part: type) -> Callable[..., Tilted]:
    def make(function: Any, cost: Any) -> Tilted:
        cost = as_vector("cost", cost)
        return kind(_all_of(part, [function])[0].sized(len(cost)), cost)

    return make


def _all_of(kind: type, things: Sequence[Any]) -> Sequence[Any]:
    for each in things:
        if not isinstance(each, kind):
            raise InputError(f"it needs a {kind.__name__}, not {each!r:.40}")
    return things


# For constructors that take no plain keywords, or that trust what they are given.
_MAKERS: dict[type, Callable[..., Any]] = {
    Affine: _make_affine,
    blocks.Join: lambda parts: blocks.Join(**parts),
    blocks.Probe: _make_probe,
    blocks.Split: lambda parts: blocks.Split(**parts),
    blocks.Sum: lambda weights: blocks.Sum(*weights),
    ConeProduct: _make_cones,
    nonlinearities.Free: _make_free,
    SeparableStack: _stack_maker(SeparableStack, Separable),
    SeparableTilted: _tilt_maker(SeparableTilted, Separable),
    Stack: _stack_maker(Stack, Nonlinearity),
    Tilted: _tilt_maker(Tilted, Nonlinearity),
}


def _public_classes() -> list[type]:
    members = [each for home in (blocks, nonlinearities, transforms) for each in vars(home).items()]
    return [
        kind
        for name, kind in members
        if inspect.isclass(kind) and not inspect.isabstract(kind) and not name.startswith("_")
        if issubclass(kind, blocks.Block | Nonlinearity | LinearMap) and kind is not blocks.Block
    ]


# Classes with no public name, or of another kind, whose constructors suit as they are.
_OTHERS = (
    *(agents.Activity, agents.AgentStack, agents.Matched, agents.Swap, agents.WorstAgent),
    FixedPoint,
    NonpositiveCone,
    Rounded,
    RoundedMemory,
    Tuning,
)
# The only classes that a file can name.
CLASSES = {kind.__name__: kind for kind in (*_public_classes(), *_READERS, *_MAKERS, *_OTHERS)}
