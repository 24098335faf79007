"""Resolve a study's components, expand their parameter sweeps, and label them."""

import itertools
import sys
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any, Generic, TypeVar

from nysbench.approximation.methods import names_selector
from nysbench.errors import InputError
from nysbench.kernels.conversion import as_kernel
from nysbench.registry.catalog import available, build, registry, resolve
from nysbench.registry.interfaces import INTERFACES, Component
from nysbench.registry.modules import source_file
from nysbench.registry.notation import format_value, label, parameters, parse
from nysbench.study.paths import publishable, without_paths
from nysbench.study.planning.fingerprint import (
    fingerprint,
    fingerprint_with_modules,
    is_defined_in_its_module,
)

T = TypeVar("T")
# A study this large is almost certainly a mistake in a sweep, and its plan would take minutes.
MAX_RUNS = 100_000


@dataclass(frozen=True, eq=False)
class ComponentSpec(Generic[T]):
    """A component as a study uses it."""

    label: str  # in tables and figures
    component: T
    digest: str  # of its code and parameters, inner components included
    notation: str  # `name:key=value`, which is the label unless the study gives another
    modules: frozenset[str]  # the names of those that define it
    file: Path  # the plugin's file; for a notebook, a made-up one in the working directory
    version: str  # as its plugin gives it, or empty
    from_plugin: bool  # its own class is not built in
    inner: tuple["ComponentSpec[Any]", ...]  # the components among its parameters

    def tree(self) -> list["ComponentSpec[Any]"]:
        """This component and those inside it, at any depth."""
        return [self, *(each for spec in self.inner for each in spec.tree())]

    @property
    def built_in(self) -> bool:
        return not any(each.from_plugin for each in self.tree())


def as_list(value: Any) -> list[Any]:
    several = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    return list(value) if several else [value]


def expand_sweep(table: Mapping[str, Any], fixed: Container[str] = ()) -> Iterator[dict[str, Any]]:
    """One table for each combination of the values in its lists. Keys in `fixed` keep theirs."""
    axes = {
        key: as_list(values)
        for key, values in table.items()
        if key not in fixed and key != "label"
        if isinstance(values, list | range) or getattr(values, "ndim", 0) == 1
    }
    size = 1
    for key, values in axes.items():
        if not values:
            raise InputError(f"the list of values for {key} is empty.")
        if (size := size * len(values)) > MAX_RUNS:
            raise InputError(f"a sweep has more than {MAX_RUNS} combinations. Split it up.")
    for combination in itertools.product(*axes.values()):
        chosen = dict(table) | dict(zip(axes, combination, strict=True))
        if table.get("label") is not None:
            varied = [key for key in axes if len(axes[key]) > 1]
            chosen["label"] = _format_label(str(table["label"]), chosen, varied)
        yield chosen


def _format_label(text: str, values: dict[str, Any], varied: list[str]) -> str:
    """Replace each `{key}` by its value, and append the swept values that have no placeholder."""
    if not text.strip():
        raise InputError("a label is empty.")
    rest = [f"{key}={format_value(values[key])}" for key in varied if f"{{{key}}}" not in text]
    for key, value in values.items():
        text = text.replace(f"{{{key}}}", format_value(value))
    return f"{text} ({', '.join(rest)})" if rest else text


def components(kind: str, values: list[Any]) -> list[ComponentSpec[Any]]:
    """One spec for each distinct component, however it is spelled."""
    found: dict[str, ComponentSpec[Any]] = {}
    originals: dict[str, dict[str, int]] = {}
    try:
        for value, shown in _expand_tables(values):
            if isinstance(value, _WithInstances):
                name, settings = parse(value.text)
                cls = registry().find(_kind_meant(kind, name), name).value
                value = build(cls, settings | value.instances)
            meant = _kind_meant(kind, value)
            component = as_kernel(value) if kind == "kernel" else resolve(meant, value)
            notation = label(value if isinstance(value, str) else component)
            spec = _spec(component, notation, shown)
            # Labels that differed only in their folders, which are not stored, are numbered.
            namesakes = originals.setdefault(spec.label, {})
            if (number := namesakes.setdefault(shown or notation, len(namesakes) + 1)) > 1:
                spec = replace(spec, label=f"{spec.label} ({number})")
            found.setdefault(spec.digest, spec)
        require_distinct_labels(found.values(), f"{kind}s")
    except InputError as error:
        raise InputError(f"In {kind}s: {error}") from error
    return list(found.values())


def _kind_meant(kind: str, value: Any) -> str:
    return "selector" if kind == "method" and names_selector(value) else kind


def _spec(component: Any, notation: str, shown: str | None = None) -> ComponentSpec[Any]:
    cls, home = type(component), sys.modules.get(type(component).__module__)
    offering = (p for p in registry().enabled() if any(cls is offer[2] for offer in p.offers))
    plugin = next(offering, None)
    module = plugin.module if plugin else None
    digest, modules = fingerprint_with_modules(component, module)
    installed = plugin.origin if plugin and plugin.installed else ""
    built_in = installed.startswith("nysbench ") or (
        cls.__module__.startswith("nysbench.") and is_defined_in_its_module(cls)
    )
    inner = tuple(_spec(each, label(each)) for each in _inner_components(component))
    library = cls.library and f"{cls.library} {metadata.version(cls.library)}"
    return ComponentSpec(
        label=publishable(shown or without_paths(notation)),
        component=component,
        digest=fingerprint((digest + library, *(each.digest for each in inner))),
        notation=publishable(without_paths(notation)),
        modules=modules.union(*(each.modules for each in inner)),
        file=Path(getattr(module, "__file__", None) or source_file(home) or "notebook").absolute(),
        version=library or installed or str(getattr(module or home, "__version__", "")),
        from_plugin=not built_in,
        inner=inner,
    )


def _inner_components(component: Component) -> Iterator[Component]:
    """Its parameters that are components, and text under a kind's name: `generator="halton"`."""
    for key, value in parameters(component).items():
        for item in value if isinstance(value, tuple | list) else [value]:
            if isinstance(item, Component):
                yield item
            elif key in INTERFACES and isinstance(item, str):
                with suppress(InputError):  # the text may mean something else to it
                    yield resolve(_kind_meant(key, item), item)


def require_distinct_labels(specs: Iterable[Any], what: str) -> None:
    digests: dict[str, str] = {}
    for each in specs:
        if digests.setdefault(each.label, each.digest) != each.digest:
            raise InputError(
                f"two different {what} are both called {each.label!r}. Give one a label of its own."
            )


@dataclass(frozen=True)
class _WithInstances:
    """A component's notation, and its parameters that are instances, which may have no name."""

    text: str
    instances: dict[str, Component]


def _expand_tables(values: list[Any]) -> Iterator[tuple[Any, str | None]]:
    """Each component that the values stand for, with the label that it was given."""
    for value in values:
        if not isinstance(value, Mapping):
            yield value, None
            continue
        if "name" not in value:
            raise InputError(f"a table needs a name, and has {list(value)}.")
        for table in expand_sweep({key: _expand_inner(each) for key, each in value.items()}):
            name, shown = table.pop("name"), table.pop("label", None)
            if table and not isinstance(name, str):
                raise InputError(f"{name!r} has its parameters already; drop {list(table)}.")
            instances = {key: each for key, each in table.items() if isinstance(each, Component)}
            settings = ",".join(f"{key}=({format_value(each)})" for key, each in table.items())
            text = f"{name}{',' if ':' in name else ':'}{settings}" if table else name
            yield _WithInstances(text, instances) if instances else text, shown


def _expand_inner(value: Any) -> Any:
    """A parameter's value, with the tables of inner components expanded into their notations."""
    values = value if isinstance(value, list) else [value]
    if not any(isinstance(each, Mapping) for each in values):
        return value
    found = list(_expand_tables(values))
    if any(shown or isinstance(each, _WithInstances) for each, shown in found):
        raise InputError("an inner table takes neither a label nor an instance: move it outwards.")
    return [label(each) if isinstance(each, str) else each for each, _ in found]


def metrics_with_companions(values: list[Any]) -> list[ComponentSpec[Any]]:
    """Each metric, followed by its relative form and its exact reference, where they exist."""
    known, asked = available("metric"), components("metric", values)
    names = [metric.notation.partition(":")[0] for metric in asked]
    found: dict[str, ComponentSpec[Any]] = {}
    for metric, name in zip(asked, names, strict=True):
        settings = metric.notation.removeprefix(name)
        wanted = [f"exact_{name}{settings}", f"{name}_rel" if not settings else ""]
        if name.startswith("bound_") and "max" in names:
            wanted.append("max_sampled")  # on the rows that the bounds cover
        companions = [each for each in wanted if each.partition(":")[0] in known]
        for each in [metric, *components("metric", companions)]:
            found.setdefault(each.digest, each)
    return list((found | {metric.digest: metric for metric in asked}).values())
