"""Whether two UCUM codes name the same unit. Nothing is converted."""

import re

# UCUM §6: an annotation ends a symbol, and alone it is the unity, so its operator goes with it.
ANNOTATION = re.compile(r"[./]?\{([^{}]*)\}(?=[./)]|$)")


def are_same(first: str, second: str) -> bool:
    """Annotations are ignored, unless both codes have some and they differ.

    UCUM would ignore those too, but laboratories do tell scales apart by them: `ug{FEU}/mL`, `ug{DDU}/mL`.
    """
    notes = [ANNOTATION.findall(code.lower()) for code in (first, second)]
    return _bare(first) == _bare(second) and (notes[0] == notes[1] or not all(notes))


def _bare(code: str) -> str:
    code = ANNOTATION.sub("", code).removeprefix(".") or "1"
    return f"1{code}" if code.startswith("/") else code
