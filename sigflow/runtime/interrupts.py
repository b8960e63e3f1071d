"""Ctrl-C, put off until the iteration is at rest."""

# The wrappers in `signal` take longer than a whole step of a small controller.
import _signal  # type: ignore[import-not-found]
from types import FrameType


class DeferredInterrupt:
    """Within a `with` block, a first Ctrl-C sets `is_pressed`, and only a second raises at once."""

    is_pressed = _is_ours = False

    def __enter__(self) -> None:
        # A handler of the program's own is not ours to replace.
        self._is_ours = _signal.getsignal(_signal.SIGINT) is _signal.default_int_handler
        if self._is_ours:
            try:
                _signal.signal(_signal.SIGINT, self._note)
            except ValueError:  # only the main thread hears signals
                self._is_ours = False

    def __exit__(self, *_: object) -> None:
        if self._is_ours:
            _signal.signal(_signal.SIGINT, _signal.default_int_handler)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if self.is_pressed:
            raise KeyboardInterrupt
        self.is_pressed = True
