"""The user's choice of solver, and its PETSc options."""

import numbers
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from stokes_tn.base.warning import warn
from stokes_tn.solvers.option_rules import translate


class Settings:
    """`solver`, `rtol`, `petsc_options` and `petsc_options_prefix` of a problem, checked."""

    def __init__(
        self, solver: str, rtol: float | None, options: Mapping[str, Any], prefix: str
    ) -> None:
        if solver not in ("auto", "direct", "fieldsplit"):
            raise ValueError(f"solver must be 'auto', 'direct' or 'fieldsplit', not {solver!r}.")
        if not (rtol is None or (isinstance(rtol, numbers.Real) and 0 < rtol < 1)):
            raise ValueError(f"rtol must be a number between 0 and 1, not {rtol!r}.")
        if not isinstance(options, Mapping) or not all(isinstance(name, str) for name in options):
            raise TypeError("petsc_options must be a dict such as {'ksp_monitor': None}.")
        if not isinstance(prefix, str) or not re.fullmatch(r"[A-Za-z]\w*", prefix):
            raise ValueError(f"petsc_options_prefix must be a word like 'flow_', not {prefix!r}.")
        self._solver, self.rtol, self.prefix = solver, rtol, prefix
        self._given = {name.lstrip("-"): value for name, value in options.items()}
        self._given |= _command_line(prefix)
        self._unread = set(translate(self._given).origins.values())

    @property
    def solver(self) -> str:
        """The user's choice; "direct" also if the options ask for a factorisation."""
        return "direct" if translate(self._all_given()).factorise else self._solver

    def option(self, name: str, default: Any) -> Any:
        """The value that the user has given to one of our options."""
        values, _, origins = translate(self._all_given())
        self._unread -= {origins.get(name)}
        return values.get(name, default)

    def mentions(self, start: str) -> bool:
        """Whether the user has given an option that starts like this."""
        return any(name.startswith(start) for name in self._all_given())

    def accept(self, start: str) -> None:
        """Do not warn of the options that start like this, even if nothing reads them."""
        self._unread = {name for name in self._unread if not name.startswith(start)}

    @contextmanager
    def applied(self, defaults: Mapping[str, Any]) -> Iterator[None]:
        """Lend the options to PETSc's database, which is left as it was found.

        What is there already wins, then the command line, `petsc_options` and the defaults.
        """
        database, given = PETSc.Options(self.prefix), self._all_given()
        found, (values, _, origins) = database.getAll(), translate(given)
        hidden = {name: value for name, value in found.items() if name not in values}
        lent = {name: v for name, v in {**defaults, **values}.items() if name not in found}
        try:
            for name in hidden:
                del database[name]
            for name, value in lent.items():
                database[name] = value
            yield
        except PETSc.Error as error:
            if isinstance(error.__cause__, KeyboardInterrupt | SystemExit):  # from a callback
                raise error.__cause__ from None
            if not given:
                raise
            raise ValueError(f"PETSc failed with the options {given}:\n{error}") from error
        finally:
            used = PETSc.Options().used  # which ignores a database's prefix
            self._unread -= {theirs for ours, theirs in origins.items() if used(self.prefix + ours)}
            for name in lent:
                del database[name]
            for name, value in hidden.items():
                database[name] = value

    def warn_of_unread(self) -> None:
        """After a solve, warn once of the options that PETSc never asked for."""
        if self._unread:
            warn(f"PETSc did not use the options {sorted(self._unread)}.")
        self._unread.clear()

    def _all_given(self) -> dict[str, Any]:
        return self._given | PETSc.Options(self.prefix).getAll()


def _command_line(prefix: str) -> dict[str, str | None]:
    """PETSc reads sys.argv only if petsc4py.init(sys.argv) ran before DOLFINx's import."""
    words, option = sys.argv[1:], re.compile(rf"-{prefix}([A-Za-z]\w*)")
    return {
        match[1]: None if re.match(r"--?[A-Za-z]|$", following) else following
        for word, following in zip(words, [*words[1:], ""], strict=False)
        if (match := option.fullmatch(word))
    }
