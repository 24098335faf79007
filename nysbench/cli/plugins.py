"""Load, list and check plugins for the command line."""

import dataclasses
import inspect
import tomllib
from collections import Counter
from pathlib import Path

from nysbench.errors import InputError, unknown_word, warn
from nysbench.registry.catalog import KINDS, AnyEntry, disable, registry
from nysbench.registry.discovery import Plugin
from nysbench.registry.notation import format_value, parameters
from nysbench.study.terminal import printable

_PLURALS = {"studies" if kind == "study" else f"{kind}s": kind for kind in (*KINDS, "plugin")}
_FLAGS = {
    "deterministic": "deterministic",
    "reference": "an unranked reference",
    "needs_psd": "PSD kernels only",
    "positive_semidefinite": "PSD",
}


def load(
    given: list[Path] | None, disabled: list[str] | None, warn_of_failures: bool = False
) -> list[Plugin]:
    """Turn off the disabled plugins, and return the given ones: files, or installed names."""
    registry().disabled.update(name.lower() for name in disabled or [])  # before any import
    added = [_plugin(path) for path in given or []]
    for name in disabled or []:
        disable(name)
    for failure in registry().failures() if warn_of_failures else []:
        warn(failure)
    return added


def _plugin(path: Path) -> Plugin:
    if path.is_file():
        return registry().add_file(path)
    installed = {plugin.name.lower(): plugin for plugin in registry().plugins() if plugin.installed}
    if str(path).lower() not in installed:
        raise InputError(
            f"There is no plugin file {str(path)!r}, and no installed plugin of that name. "
            f"Installed: {', '.join(installed)}."
        )
    return installed[str(path).lower()]


def entrants(plugins: list[Plugin], kinds: list[str]) -> dict[str, list[str]]:
    """Name what the plugins offer of these kinds. Each plugin must offer something."""
    from nysbench.leaderboard.tracks import SOLVER_TRACKS

    for plugin in plugins:
        if not any(kind in kinds for kind, *_ in plugin.offers):
            reason = f"The plugin {plugin.name!r} has no {' or '.join(kinds)} to compare."
            solves = any(kind == "solver" for kind, *_ in plugin.offers)
            raise InputError(" ".join([reason, *[SOLVER_TRACKS] * solves, *plugin.errors]))
    offers = [offer for plugin in plugins for offer in plugin.offers]
    return {f"{kind}s": [name for each, name, _ in offers if each == kind] for kind in kinds}


def print_components(word: str | None) -> None:
    wanted = word and word.lower()
    if wanted and wanted not in (*_PLURALS, *_PLURALS.values()):
        raise InputError(unknown_word("kind", word, _PLURALS))
    for plural, kind in _PLURALS.items():
        if wanted in (None, plural, kind):
            print(plural)
            for line in _plugin_lines() if kind == "plugin" else _entry_lines(kind):
                print(f"  {printable(line)}")
            print()
    for problem in registry().failures() + registry().clashes():
        print(printable(f"Problem: {problem}"))


def _plugin_lines() -> list[str]:
    def state(plugin: Plugin) -> str:
        if plugin.name.lower() in registry().disabled:
            return "disabled"
        return "has errors" if plugin.errors else f"{len(plugin.offers)} components"

    return [f"{p.name}  ({p.origin})  {state(p)}" for p in registry().plugins()]


def _entry_lines(kind: str) -> list[str]:
    entries = registry().entries(kind)
    width = max((len(entry.name) for entry in entries), default=0)
    lines = []
    for entry in entries:
        details = "  ".join(
            filter(None, [_defaults(entry), _flags(entry), f"[{entry.plugin.origin}]"])
        )
        lines += [f"{entry.name:{width}}  {details}", f"{'':{width}}    {_summary(entry)}"]
    return [line for line in lines if line.strip()]


def _defaults(entry: AnyEntry) -> str:
    defaults = {} if entry.kind == "study" else parameters(entry.value)
    return ", ".join(
        f"{key}={'(required)' if value is dataclasses.MISSING else format_value(value) or '()'}"
        for key, value in defaults.items()
    )


def _flags(entry: AnyEntry) -> str:
    words = [word for flag, word in _FLAGS.items() if getattr(entry.value, flag, False) is True]
    return f"({', '.join(words)})" if words else ""


def _summary(entry: AnyEntry) -> str:
    if entry.kind == "study":
        return str(tomllib.loads(entry.value.read_text("utf-8-sig")).get("title", ""))
    return inspect.cleandoc(entry.value.__doc__ or "").partition("\n")[0]


def check_plugins(only: list[Plugin]) -> bool:
    """Print a line for each component, and the failures. Returns whether nothing failed."""
    from nysbench.testing import run_checks

    plugins = only or registry().enabled()
    problems = [f"{p.name} ({p.origin}): {error}" for p in plugins for error in p.errors]
    problems += registry().clashes()
    counts = Counter(passed=0, failed=len(problems), skipped=0)
    for problem in problems:
        print(printable(f"FAILED  {problem}"))
    for plugin in plugins:
        for kind, name, cls in plugin.offers:
            outcomes = [] if kind in ("study", "dataset") else run_checks(cls)
            counts.update(outcome.status for outcome in outcomes)
            failures = [outcome for outcome in outcomes if outcome.status == "failed"]
            for failure in failures:
                print(printable(f"FAILED  {kind} {name}, {failure.check}: {failure.message}"))
            if any(outcome.status == "passed" for outcome in outcomes) and not failures:
                print(printable(f"ok      {kind} {name}"))
            elif outcomes and not failures:
                print(printable(f"skipped {kind} {name}: {outcomes[0].message}"))
    print("Checks: " + ", ".join(f"{count} {status}" for status, count in counts.items()))
    return counts["failed"] == 0
