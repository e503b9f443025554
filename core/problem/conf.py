"""A problem description: the keywords of a problem file, or a dict with the same keys."""

from __future__ import annotations

import copy
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from termwise import registry
from termwise.errors import ProblemError
from termwise.fem.files.inputs import Inputs, watch_open
from termwise.problem.containers import Record, unknown_name
from termwise.problem.keywords import ITEMS, KEYWORDS, check_keywords, check_options, normalize
from termwise.problem.loading import execute, file_context, parse_definitions, read_source

DefineArgs = Mapping[str, Any] | Sequence[Any] | str | None


class ProblemConf(Record):
    """The checked keywords of a problem, and all other names of its file, as attributes.

    Under ``regions``, ``fields`` and the like, each entry is a record of named items, such as
    ``conf.fields["displacement"].approx_order``.
    """

    #: The problem file, if there is one, and the module that running it has made.
    path: Path | None = None
    funmod: ModuleType | None = None
    #: The files that running it has read.
    files_read: frozenset[str] = frozenset()

    @classmethod
    def from_file(
        cls,
        filename: str | os.PathLike[str],
        define_args: DefineArgs = None,
        override: Mapping[str, Any] | None = None,
    ) -> Self:
        """Run a problem file, which is Python, and take its keywords or those of its ``define()``.

        Args:
            filename: the file.
            define_args: the arguments of ``define()``: a dict, a tuple, or ``"key=value, ..."``.
            override: keywords that replace those of the file; dicts are merged.
        """
        path = Path(filename)
        watch_open()
        with file_context(path), Inputs().active() as inputs:
            conf = cls.from_module(execute(path), define_args, override)
        conf.files_read = frozenset(inputs.paths)
        return conf

    @classmethod
    def from_module(
        cls,
        module: ModuleType,
        define_args: DefineArgs = None,
        override: Mapping[str, Any] | None = None,
    ) -> Self:
        """Take the keywords of a module, or those that its ``define()`` returns."""
        if isinstance(define_args, str):
            define_args = parse_definitions(define_args)
        define = getattr(module, "define", None)
        if callable(define):
            return cls.from_dict(_call_define(define, define_args or {}), module, override)
        if define_args:
            raise ProblemError(
                f"{getattr(module, '__file__', module.__name__)} has no function define() "
                f"to take the arguments {define_args}."
            )
        return cls.from_dict(vars(module), module, override)

    @classmethod
    def from_dict(
        cls,
        keywords: Mapping[str, Any],
        funmod: ModuleType | None = None,
        override: Mapping[str, Any] | None = None,
    ) -> Self:
        """Take the keywords of a dict. Functions given by name are also sought in ``funmod``."""
        raw = {key: value for key, value in keywords.items() if not str(key).startswith("__")}
        for key, value in (override or {}).items():
            merge = isinstance(value, Mapping) and isinstance(raw.get(key), Mapping)
            raw[key] = {**raw[key], **value} if merge else value
        registry.call_hook("termwise_translate_keywords", keywords=raw)
        filename = getattr(funmod, "__file__", None)
        path = Path(filename) if filename else None
        source = read_source(path) if path and path.suffix != ".pyc" and path.is_file() else None
        try:
            check_keywords(raw, source, (override or {}).keys() - keywords.keys())
            options = check_options(raw.get("options"), source)
            if options.get("auto_transform_equations"):
                from termwise.problem.dynamics import expand_second_order

                raw = expand_second_order(raw)
            conf = cls()
            vars(conf).update({key: raw[key] for key in raw if not hasattr(cls, str(key))})
            conf.path, conf.funmod, conf.options, conf._raw = path, funmod, options, raw
            for keyword in ITEMS:
                conf.edit(keyword, raw.get(keyword))
        except ProblemError as error:
            raise ProblemError(f"{path}: {error}" if path else str(error)) from None
        return conf

    def plugin_context(self) -> AbstractContextManager[Any]:
        """Return the context that plugins want entered while the code of the file may run."""
        return nullcontext() if self.path is None else registry.problem_context(self.path)

    def edit(self, key: str, value: Any) -> None:
        """Replace the value of a keyword, given as in a problem file."""
        if key == "options":
            value = check_options(value, None)
        self[key] = normalize(key, value) if key in ITEMS else value

    def entries(self, keyword: str) -> dict[str, Record]:
        """Return the entries under a keyword as records, also if some were assigned as tuples."""
        return normalize(keyword, self.get(keyword))

    def get_raw(self, key: str | None = None) -> Any:
        """Return a keyword's value as it was written, or a dict of them all."""
        return self._raw if key is None else self._raw[key]

    def function_table(self) -> dict[str, Callable[..., Any]]:
        """Return what can be named as a function: those of the file, and under ``functions``."""
        names = {**(vars(self.funmod) if self.funmod else {}), **vars(self)}
        table = {name: value for name, value in names.items() if inspect.isroutine(value)}
        return table | {name: entry.function for name, entry in self.entries("functions").items()}

    def get_function(self, name: Any) -> Callable[..., Any] | None:
        """Return the function of that name; None or a function is returned as it is."""
        if name is None or callable(name):
            return name
        table = self.function_table()
        found = table.get(str(name)) or self.get(str(name)) or getattr(self.funmod, str(name), None)
        if not callable(found):
            raise ProblemError(unknown_name("function", name, table))
        return found

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Copy the keywords' dicts and records; the file's own objects are shared."""
        other = copy.copy(self)
        vars(other).update({key: _copy_entries(self[key]) for key in KEYWORDS if key in self})
        return other

    def __repr__(self) -> str:
        counts = [f"{len(self[key])} {key}" for key in (*ITEMS, "equations") if self.get(key)]
        return f"<ProblemConf{f' of {self.path.name}' if self.path else ''}: {', '.join(counts)}>"


def _copy_entries(value: Any) -> Any:
    if not isinstance(value, dict | Record):
        return value
    other = copy.copy(value)
    for key in value:
        other[key] = _copy_entries(value[key])
    return other


def _call_define(define: Callable[..., Any], arguments: Any) -> Mapping[str, Any]:
    args, kwargs = ((), arguments) if isinstance(arguments, Mapping) else (arguments, {})
    signature = inspect.signature(define)
    try:
        signature.bind(*args, **kwargs)
    except TypeError as error:
        strange = [key for key in kwargs if key not in signature.parameters]
        text = unknown_name("argument", strange[0], signature.parameters) if strange else error
        raise ProblemError(f"define(): {text}") from None
    keywords = define(*args, **kwargs)
    if not isinstance(keywords, Mapping):
        raise ProblemError(
            f"define() must return the keywords as a dict, such as locals(), not {keywords!r:.80}."
        )
    return keywords
