"""What some programs say of a model only in the comments that open their MPS files."""

import re

from sigflow.io.mps.keywords import SENSES
from sigflow.io.polyhedral.model import Model
from sigflow.io.source import Source

_OPENING = re.compile(rb"(?:\s*+\*[^\n]*+)*+")
_PULP_SENSE = re.compile(rb"^[ \t]*\*[ \t]*SENSE[ \t]*:[ \t]*(\w+)", re.IGNORECASE | re.MULTILINE)
_GLPK_BANNER = re.compile(rb"\* Non-zeros: +\d+\s+\* Format: +(?:Free|Fixed) MPS")


def heed_comments(source: Source, text: bytes, model: Model) -> None:
    """Other readers skip comments, so each one that changes the model is announced."""
    opening = _OPENING.match(text)
    comments = opening[0] if opening else b""
    if (sense := _PULP_SENSE.search(comments)) and model.maximize is None:
        model.maximize = SENSES.get(sense[1].upper())
        if model.maximize:
            line = comments.count(b"\n", 0, sense.end()) + 1
            message = "the objective is maximised, as the comment *SENSE:Maximize says"
            model.warnings.append(source.locate(message, line))
    if _GLPK_BANNER.search(comments):
        for sides in model.sections.get("RHS", []):
            is_constant = sides.rows == model.rows.get(model.objective or b"")
            if sides.values[is_constant].any():
                sides.values[is_constant] *= -1
                message = "GLPK wrote this file, so the objective's right side is not negated"
                model.warnings.append(source.locate(message, sides.lines[is_constant][0]))
