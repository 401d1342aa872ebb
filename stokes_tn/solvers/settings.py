"""The user's choice of solver, and its PETSc options."""

import numbers
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from petsc4py import PETSc

# Where fieldsplit overtakes the direct solver, in facet unknowns, for each dimension.
_DIRECT_UP_TO = {2: 50_000, 3: 15_000}


@dataclass(frozen=True)
class Settings:
    """`solver`, `rtol`, `petsc_options` and `petsc_options_prefix` of a problem, checked."""

    solver: str
    rtol: float | None
    options: Mapping[str, Any]
    prefix: str

    def __post_init__(self) -> None:
        if self.solver not in ("auto", "direct", "fieldsplit"):
            raise ValueError(
                f"solver must be 'auto', 'direct' or 'fieldsplit', not {self.solver!r}."
            )
        if not (self.rtol is None or (isinstance(self.rtol, numbers.Real) and 0 < self.rtol < 1)):
            raise ValueError(f"rtol must be a number between 0 and 1, not {self.rtol!r}.")
        if not isinstance(self.options, Mapping) or not all(
            isinstance(k, str) for k in self.options
        ):
            raise TypeError("petsc_options must be a dict such as {'ksp_monitor': None}.")
        if not isinstance(self.prefix, str) or not re.fullmatch(r"([A-Za-z]\w*)?", self.prefix):
            raise ValueError(
                f"petsc_options_prefix must be a word like 'flow_', not {self.prefix!r}."
            )

    def preferring(self, solver: str) -> "Settings":
        """These settings, with `auto` decided for the given solver."""
        return replace(self, solver=solver) if self.solver == "auto" else self

    def is_direct(self, dim: int, unknowns: int) -> bool:
        """Whether to factorise a system of this many facet unknowns."""
        return self.solver == "direct" or (self.solver == "auto" and unknowns <= _DIRECT_UP_TO[dim])

    @contextmanager
    def applied(self, defaults: Mapping[str, Any]) -> Iterator[None]:
        """Lend the options to PETSc's database, which is left as it was found.

        What is there already wins, then the command line, `petsc_options` and the defaults.
        """
        database = PETSc.Options(self.prefix)
        chosen = {name.lstrip("-"): value for name, value in self.options.items()}
        wanted = {**defaults, **chosen, **self._command_line()}
        lent = [name for name in wanted if not database.hasName(name)]
        try:
            for name in lent:
                database[name] = wanted[name]
            yield
        finally:
            for name in lent:
                del database[name]

    def _command_line(self) -> dict[str, str | None]:
        """PETSc reads sys.argv only if petsc4py.init(sys.argv) ran before DOLFINx's import."""
        words, option = sys.argv[1:], re.compile(rf"-{self.prefix}([A-Za-z]\w*)")
        return {
            match[1]: None if re.match(r"--?[A-Za-z]|$", following) else following
            for word, following in zip(words, [*words[1:], ""], strict=False)
            if (match := option.fullmatch(word))
        }
