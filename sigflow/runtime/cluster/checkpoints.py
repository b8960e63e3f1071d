"""A solve's state on disk, from which another process can go on."""

import math
import os
import time
import zipfile
import zlib

import numpy as np

from sigflow._inputs import InputError
from sigflow._output import PathLike, replacing
from sigflow.operators.consensus.loop import ConsensusLoop, Snapshot

_FORMAT, _VERSION = "sigflow checkpoint", 1


class Checkpoints:
    """One `.npz` file, which is replaced whole at each save."""

    def __init__(self, path: PathLike, seconds: float) -> None:
        self.path, self._seconds = os.fspath(path), seconds
        self._saved_at = -math.inf  # the first check saves, so a bad path shows at once

    def is_due(self) -> bool:
        return time.monotonic() - self._saved_at >= self._seconds

    def save(self, snapshot: Snapshot) -> None:
        if not _is_sound(snapshot):  # a diverged state must not replace a useful one
            return
        try:
            with replacing(self.path) as file:
                np.savez(file, format=_FORMAT, version=_VERSION, **snapshot._asdict())
        except OSError as error:
            raise self._refusal(f"cannot be written: {error.strerror}") from None
        self._saved_at = time.monotonic()

    def resume(self, operator: ConsensusLoop) -> bool:
        """Go on from the file, if there is one. False if the operator must leave the file alone."""
        if (saved := self._load()) is None:
            return True
        (x, y, *_), signature = operator.estimate(), operator.layout.signature()
        is_same = (saved.x.shape, saved.y.shape, saved.signature.shape) == (x.shape, y.shape, (2,))
        if is_same and np.allclose(saved.signature, signature):
            operator.resume(saved)
            return True
        if is_same and not operator.layout.has_objective():  # the search that follows a ray
            return False
        raise self._refusal("is of another problem; remove it, or name another file")

    def _load(self) -> Snapshot | None:
        try:
            with open(self.path, "rb") as file, np.lib.npyio.NpzFile(file) as saved:
                if str(saved["format"]) != _FORMAT:
                    raise KeyError("format")
                version = int(saved["version"])
                snapshot = _snapshot_in(saved) if version == _VERSION else None
        except FileNotFoundError:
            return None
        except OSError as error:
            raise self._refusal(f"cannot be read: {error.strerror or error}") from None
        except (
            KeyError,
            ValueError,
            TypeError,
            EOFError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
        ):
            raise self._refusal("is not a checkpoint, or is damaged") from None
        if snapshot is None:
            raise self._refusal(f"has format version {version}; this sigflow reads {_VERSION}")
        return snapshot

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"checkpoint {self.path!r} {cause}")


def _snapshot_in(saved: np.lib.npyio.NpzFile) -> Snapshot:
    signature, x, y, primal, dual, weights = (
        saved[name].astype(np.float64).ravel()
        for name in ("signature", "x", "y", "primal", "dual", "weights")
    )
    balance, steps = float(saved["balance"]), int(saved["steps"])
    snapshot = Snapshot(signature, x, y, saved["variables"], primal, dual, weights, balance, steps)
    if not _is_sound(snapshot):
        raise ValueError("unsound")
    return snapshot


def _is_sound(snapshot: Snapshot) -> bool:
    of_ports = snapshot.variables, snapshot.primal, snapshot.dual, snapshot.weights
    return (
        all(np.isfinite(each).all() for each in snapshot)
        and len({each.shape for each in of_ports}) == 1
        and snapshot.weights.min(initial=snapshot.balance) > 0
    )
