"""Decide what to do about an earlier run in a result folder."""

from collections.abc import Iterable
from enum import Enum, auto
from pathlib import Path
from typing import Any, Self

from resesop.case.fingerprint import changed_parts, input_paths
from resesop.case.schema import Case
from resesop.errors import InputError, option
from resesop.results.folder import refuse_other_files
from resesop.results.states import STATES_FILE
from resesop.results.store import RESULT_FILES, is_finished, load_summary
from resesop.results.tables import PREDICTIONS_FILE
from resesop.running.checkpoint import Checkpoint
from resesop.solver.stop_reasons import Stop

# The key of the indirect fingerprint, in a summary and in a checkpoint's manifest.
INDIRECT = "indirect_fingerprint"


class Existing(Enum):
    """What the user wants done with an earlier run."""

    REFUSE = auto()
    RESUME = auto()
    OVERWRITE = auto()

    @classmethod
    def chosen(cls, resume: bool, overwrite: bool) -> Self:
        if resume and overwrite:
            raise InputError(
                f"{option('resume')} keeps what is there and {option('overwrite')} does not. "
                "Choose one."
            )
        return cls["RESUME" if resume else "OVERWRITE" if overwrite else "REFUSE"]


class Plan(Enum):
    """What a run does about its folder."""

    START = auto()
    RESUME = auto()  # from the checkpoint
    REPEAT = auto()  # an unfinished run whose checkpoint is gone
    SKIP = auto()  # the result is finished


def refuse_earlier_run(folder: Path) -> None:
    """Raise an InputError if the folder holds a result or a checkpoint."""
    if is_finished(folder) or Checkpoint(folder).exists():
        what = "a result" if is_finished(folder) else "an unfinished run"
        raise earlier_run(f"{folder} holds {what}")


def earlier_run(finding: str) -> InputError:
    """Return the error for what an earlier run has left."""
    return InputError(
        f"{finding}. Pass {option('resume')} to go on with it, {option('overwrite')} to replace "
        f"it, or choose another {option('out')}."
    )


def plan(
    folder: Path, existing: Existing, fingerprint: dict[str, str], case: Case
) -> tuple[Plan, dict[str, Any]]:
    """Decide what a run of the case, with this fingerprint, does. Nothing is changed.

    Return that, and the summary or the checkpoint's manifest on which it builds.
    """
    refuse_inputs(folder, case, [PREDICTIONS_FILE, STATES_FILE])
    if existing is Existing.OVERWRITE:
        return Plan.START, {}
    if existing is Existing.REFUSE:
        refuse_earlier_run(folder)
    checkpoint, limit = Checkpoint(folder), case.solver.max_iterations
    summary = load_summary(folder) if is_finished(folder) else {}
    if not (summary or checkpoint.exists()):
        refuse_other_files(folder, [*RESULT_FILES, *case.further_files])
        return Plan.START, {}
    # A checkpoint is the later of the two: --overwrite keeps the old result until the end.
    stored = checkpoint.manifest() if checkpoint.exists() else summary
    if changed := changed_parts(stored.get("fingerprint", {}), fingerprint):
        raise another_problem(folder, f"[{'], ['.join(changed)}] changed, or a file named there")
    if not checkpoint.exists():
        unfinished = summary["stop_reason"] in [reason for reason in Stop if reason.can_resume]
        return Plan.REPEAT if unfinished and not _at_limit(summary, limit) else Plan.SKIP, summary
    same = all(summary.get(key) == stored.get(key) for key in ("fingerprint", INDIRECT))
    return (Plan.SKIP, summary) if same and _at_limit(summary, limit) else (Plan.RESUME, stored)


def refuse_inputs(folder: Path, case: Case, names: Iterable[str]) -> None:
    """Raise an InputError if the case reads one of these files of the folder."""
    for path in {(folder / name).resolve() for name in names} & set(input_paths(case)):
        raise InputError(
            f"The case reads {path}, which the output would replace. Move it, or choose another "
            f"{option('out')}."
        )


def another_problem(folder: Path, cause: str) -> InputError:
    """Return the error for a folder that cannot be resumed with this case."""
    return InputError(
        f"{folder} belongs to another problem: {cause}. Undo the change, pass "
        f"{option('overwrite')} instead, or choose another {option('out')}."
    )


def _at_limit(summary: dict[str, Any], limit: int) -> bool:
    return bool(summary["stop_reason"] == Stop.MAX_ITERATIONS and summary["iterations"] >= limit)
