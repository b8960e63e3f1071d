"""A progress bar, which fills as the residuals gain digits."""

import contextlib
import math
from collections.abc import Callable, Iterator

from sigflow.problems.result import Progress


@contextlib.contextmanager
def progress_bar(tol: float) -> Iterator[Callable[[Progress], None]]:
    """An observer that draws on standard error."""
    from tqdm.auto import tqdm

    digits = max(-math.log10(tol), 1.0)
    layout = "{percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with tqdm(total=digits, bar_format=layout, miniters=0) as bar:

        def show(progress: Progress) -> None:
            worst = progress.residuals.worst
            reached = digits if worst <= tol else -math.log10(min(worst, 1.0))
            bar.set_postfix_str(
                f"iteration {progress.iterations}, objective {progress.objective:.7g}, "
                f"residual {worst:.1e}",
                refresh=False,
            )
            bar.update(max(0.0, min(reached, digits) - bar.n))

        yield show
