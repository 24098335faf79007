"""What a check is, and how it reports."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from nysbench.errors import NotApplicableError, PluginError, describe_exception

T = TypeVar("T")


class Violation(PluginError, AssertionError):
    """A component broke its contract. The message says how to mend it."""


@dataclass(frozen=True)
class Check:
    """One clause of a contract.

    Attributes:
        verify: Raises Violation to fail, and NotApplicableError to skip.
        mend: The advice for any other exception that it lets through.
        basic: Later checks can't be judged while this one fails.
    """

    name: str
    verify: Callable[[Any], None]
    mend: str = ""
    basic: bool = False


def require(holds: Any, message: str) -> None:
    if not holds:
        raise Violation(message)


def on_each(cases: Iterable[tuple[str, T]], verify: Callable[[T], object], mend: str = "") -> None:
    """Verify each described case. A component may decline some; if it declines all, skip."""
    refusal, judged = NotApplicableError("There is nothing to check."), False
    for description, case in cases:
        try:
            verify(case)
            judged = True
        except NotApplicableError as error:
            refusal = error
        except Violation as error:
            raise Violation(f"On {description}: {error}") from error
        except Exception as error:
            raise Violation(f"On {description}: {explain(error, mend)}") from error
    if not judged:
        raise refusal


def explain(error: BaseException, mend: str) -> str:
    return f"{describe_exception(error).rstrip('.')}. {mend}".rstrip()


def writes_to_read_only(call: Callable[[], object]) -> bool:
    """Whether the call fails for that reason. Any other failure is another check's business."""
    try:
        call()
    except NotApplicableError:
        raise
    except Exception as error:
        return bool(re.search("read-?only", str(error)))  # NumPy's, Cython's and Numba's words
    return False
