"""What all solvers share: checked options, a status and a context."""

from __future__ import annotations

import inspect
import logging
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

from termwise.errors import ProblemError, suggest
from termwise.links import WeakLink
from termwise.solvers.rules import COUNT, FLAG, OptionTable

logger = logging.getLogger("termwise.solvers")


class Status(dict[str, Any]):
    """A dict whose items are attributes too; it holds a solver's options or its report."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"there is no item {name!r}.{suggest(name, self)}")
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def copy(self) -> Status:
        """Return a shallow copy."""
        return Status(self)


def as_dict(options: Any) -> dict[str, Any]:
    """Return the items of a mapping, or the attributes of any other object, as a new dict."""
    if options is None:
        return {}
    if hasattr(options, "to_dict"):
        return dict(options.to_dict())
    if isinstance(options, Mapping):
        return dict(options)
    if hasattr(options, "__dict__"):
        return dict(vars(options))
    raise ProblemError(f"The options of a solver must be a dict, not {options!r}.")


def keywords(*functions: Callable[..., Any]) -> list[str]:
    """Return the names of the optional parameters of ``functions``."""
    return [
        name
        for function in functions
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.default is not parameter.empty
    ]


class Solver:
    """Base of all solvers.

    A subclass sets ``name`` to its kind, and lists its own ``options`` as
    ``{key: (default, rule)}``; those of its bases are inherited. An option given as None takes
    its default. ``unused`` lists options that are accepted with a notice and have no effect.

    Args:
        conf: the options, as a dict or as the attributes of an object.
        context: any object, handed to the user's callbacks; a Problem passes itself.
        status: a dict or an object that receives the report of each call.
        options: further options; those in ``conf`` come first.
    """

    name: ClassVar[str] = ""
    options: ClassVar[OptionTable] = {"verbose": (False, FLAG), "report_status": (False, FLAG)}
    unused: ClassVar[tuple[str, ...]] = ("fallback",)
    #: Whether options that are not listed go on to the library behind the solver.
    passes_options: ClassVar[bool] = False

    def __init__(
        self, conf: Any = None, *, context: Any = None, status: Any = None, **options: Any
    ) -> None:
        self.status = Status() if status is None else status
        self.passed: dict[str, Any] = {}
        self.conf = self._read_options(options | as_dict(conf))
        self.context = context

    @property
    def context(self) -> Any:
        """What callbacks are handed. A Problem owns its solvers, so they do not keep it alive."""
        return self._context() if isinstance(self._context, WeakLink) else self._context

    @context.setter
    def context(self, context: Any) -> None:
        self._context = WeakLink(context) if hasattr(context, "get_solver") else context

    def __repr__(self) -> str:
        defaults = {key: default for key, (default, _) in self.option_table().items()}
        given = [
            f"{key}={value!r:.40}"
            for key, value in self.conf.items()
            if key not in ("name", "kind") and repr(value) != repr(defaults.get(key))
        ]
        return f"<{type(self).__name__} {', '.join([repr(self.name), *given])}>"

    @classmethod
    def option_table(cls) -> OptionTable:
        """Return the options of the class and of its bases."""
        table: OptionTable = {}
        for base in reversed(cls.__mro__):
            table.update(vars(base).get("options", {}))
        return table

    @staticmethod
    def any_from_conf(conf: Any, **wiring: Any) -> Any:
        """Build the solver that ``conf.kind`` names."""
        from termwise.solvers.factory import make_solver

        options = as_dict(conf)
        return make_solver(options.get("kind", ""), options, **wiring)

    def _read_options(self, given: dict[str, Any]) -> Status:
        table = self.option_table()
        unused = {key for base in type(self).__mro__ for key in vars(base).get("unused", ())}
        conf = Status({key: default for key, (default, _) in table.items()})
        conf.update(name=given.pop("name", self.name), kind=self.name)
        given.pop("kind", None)
        idle = sorted(key for key in given if key in unused and key not in table)
        if idle:
            logger.info("%s: these options have no effect here: %s", self.name, ", ".join(idle))
        for key, value in given.items():
            if key in table and value is not None:
                rule = table[key][1]
                if not rule.test(value):
                    raise ProblemError(
                        f"The option {key!r} of {self.name} must be {rule.words}, not {value!r}."
                    )
                conf[key] = int(value) if rule is COUNT else value
            elif key in idle:
                conf[key] = value
            elif key not in table:
                conf[key] = self.passed[key] = value
        if not self.passes_options:
            self.check_passed(())
        return conf

    def check_passed(self, accepted: Iterable[str]) -> None:
        """Refuse each option that neither this solver nor the library behind it knows."""
        known = sorted({*accepted, *self.option_table()})
        for key in self.passed:
            if key not in known:
                hint = suggest(key, known) or f" Its options are: {', '.join(known)}."
                raise ProblemError(f"The solver {self.name} has no option {key!r}.{hint}")

    def log(self, message: str, *values: Any) -> None:
        """Log a detail: as information if the solver is verbose, else for debugging."""
        logger.log(logging.INFO if self.conf.verbose else logging.DEBUG, message, *values)

    def report(self, status: Any, **values: Any) -> None:
        """Write ``values`` to the solver's status, and to ``status`` if there is one."""
        for target in (self.status, status):
            for key, value in values.items() if target is not None else ():
                if hasattr(target, "__setitem__"):
                    target[key] = value
                else:
                    setattr(target, key, value)
        if self.conf.report_status:
            logger.info("%s: %s", self.name, values)
