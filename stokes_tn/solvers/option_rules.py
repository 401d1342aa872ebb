"""What a user's PETSc options mean for our nested operator, and which ones it cannot take."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

_FACTORISATIONS = ("lu", "cholesky")
_OF_A_FACTORISATION = re.compile(r"pc_factor_.*|mat_(mumps|superlu|umfpack|cholmod|mkl|klu).*")
# These say what we do in any case.
_IMPLIED = re.compile(r".*_error_if_not_converged=.*|snes_type=newtonls")
# Newton's loop has no such variants, so they count as unread.
_IGNORED = re.compile(r"snes_type=.*|snes_linesearch_type=(?!(bt|basic|none)$).*")
# Names and values with which PETSc crashes on the nested operator, or never returns.
_UNSAFE = {
    "pc_type": "(?!fieldsplit$|none$).*",
    ".*ksp_type": "pipelcg",
}


class Options(NamedTuple):
    """Options without their prefix."""

    values: dict[str, Any]
    factorise: bool  # whether they ask for a direct solve
    origins: dict[str, str]  # the user's name for each of them


def translate(given: Mapping[str, Any]) -> Options:
    """Aim the options of a plain factorisation at ours, and refuse those that cannot work."""
    factorise = str(given.get("pc_type")).lower() in _FACTORISATIONS
    values, origins = {}, {}
    for name, value in given.items():
        setting = f"{name}={value}"
        if (factorise and name in ("pc_type", "ksp_type")) or _IMPLIED.fullmatch(setting):
            continue
        if _IGNORED.fullmatch(setting):
            origins[f"ignored_{name}"] = name
            continue
        _check_safe(name, str(value).lower())
        ours = f"fieldsplit_u_{name}" if _OF_A_FACTORISATION.fullmatch(name) else name
        if ours == name or ours not in given:
            values[ours], origins[ours] = value, name
    return Options(values, factorise, origins)


def _check_safe(name: str, word: str) -> None:
    if any(re.fullmatch(n, name, re.I) and re.fullmatch(w, word) for n, w in _UNSAFE.items()):
        raise ValueError(
            f"The PETSc option {name}={word} cannot work here: the system is a nested saddle "
            "point, with matrix-free parts. Leave it out, and choose with solver='direct' or "
            "solver='fieldsplit'. The manual lists the options that reach the inner solvers."
        )
