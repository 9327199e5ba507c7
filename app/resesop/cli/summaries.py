"""The summaries printed at the end of a run, a batch and a study."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, islice
from pathlib import Path
from typing import Any

from resesop.cli.terminal import print_error

_HEADINGS = {
    "name": "case",
    "stop_reason": "stop reason",
    "iterations": "iterations",
    "residual": "residual",
    "relative_error": "error",
    "pde_solves": "solves",
    "seconds": "seconds",
}
# The most constants, and the most of their strongest correlations, that are printed.
_MOST_CONSTANTS = 20
_MOST_CORRELATIONS = 6


def print_summary(summary: Mapping[str, Any], folder: Path) -> None:
    residual = _format_value(summary["residual"])
    if summary["delta"] and summary["stopping_rule"] != "least-squares":
        residual += f" (tau * delta = {_format_value(summary['tau'] * summary['delta'])})"
    stopped = f"{summary['stop_reason']}, after {summary['iterations']} iterations"
    if summary.get("coarse_iterations"):
        stopped += f" and {summary['coarse_iterations']} on coarse levels"
    if summary["best_iteration"] != summary["iterations"]:
        stopped += f"; iterate {summary['best_iteration']} is kept"
    lines = {"stopped": stopped, "residual": residual}
    if summary["relative_error"] is not None:
        lines["error"] = f"{_format_value(summary['relative_error'])} of that at the start"
    if summary.get("chi2") is not None:
        lines["residual"] += f"; chi2 = {_format_value(summary['chi2'])}"
    if summary.get("relative_rms") is not None:
        lines["residual"] += f"; relative RMS {_format_value(100 * summary['relative_rms'])} %"
    if summary.get("discretization_error") is not None:
        lines["residual"] += (
            f"; discretization error {_format_value(summary['discretization_error'])}"
        )
    if (uncertainty := summary.get("uncertainty")) and not uncertainty["withheld"]:
        lines["interval"] = (
            f"{100 * uncertainty['level']:g} %; the data resolve about "
            f"{uncertainty['features']:.0f} independent features"
        )
    lines["cost"] = (
        f"{summary['pde_solves']} PDE solves, {summary['operator_setups']} operator set-ups, "
        f"{summary['seconds']['total']:.1f} s on {summary['ranks']} rank(s)"
    )
    outputs = {
        "result": folder,
        "picture": folder / "reconstruction.png",
        "report": folder / "report.html",
    }
    lines |= {label: str(path) for label, path in outputs.items() if path.exists()}
    if summary["converged"]:
        print(summary["message"])
    for line in _constants(summary):
        print(f"  {line}")
    print(*(f"  {label:9}{text}" for label, text in lines.items()), sep="\n", flush=True)
    if not summary["converged"]:
        print_error(summary["message"])


def print_table(rows: Sequence[Mapping[str, Any]]) -> None:
    """Print a batch's table, and the message of each failed case to stderr."""
    columns = [
        [heading, *(_format_value(row[key]) for row in rows)] for key, heading in _HEADINGS.items()
    ]
    widths = [max(map(len, column)) for column in columns]
    print()
    for line in zip(*columns, strict=True):
        print("  ".join(map(str.ljust, line, widths)).rstrip())
    failed = [row for row in rows if row["status"]]
    print(f"\n{len(rows) - len(failed)} of {len(rows)} met their stopping rule.", flush=True)
    first_case = {row["message"]: row["name"] for row in reversed(failed)}
    for message, times in Counter(row["message"] for row in failed).items():
        print_error(
            f"{first_case[message]}{f' and {times - 1} more' if times > 1 else ''}: {message}"
        )


def print_rates(rates: Sequence[Mapping[str, Any]]) -> None:
    for fit in rates:
        law = f"{fit['y']} ~ {fit['x']}^({fit['rate']:z.2f} +- {fit['standard_error']:.2f})"
        print(f"{law} for {fit['line']}" if fit["line"] else law)


def _constants(summary: Mapping[str, Any]) -> Iterator[str]:
    constants = summary.get("constants") or {}
    for name, each in islice(constants.items(), _MOST_CONSTANTS):
        line = f"{name} = {each['value']:.5g}"
        if each["standard_error"] is not None:
            low, high = map(_format_end, each["interval"])
            line += f" +- {each['standard_error']:.2g} (95 % interval: {low} to {high})"
        yield line
    if len(constants) > _MOST_CONSTANTS:
        yield f"and {len(constants) - _MOST_CONSTANTS} more constants in summary.json"
    correlations = summary.get("correlations") or {}
    pairs = sorted(combinations(correlations, 2), key=lambda p: -abs(correlations[p[0]][p[1]]))
    for first, second in pairs[:_MOST_CORRELATIONS]:
        yield f"correlation of {first} and {second}: {correlations[first][second]:z.3f}"


def _format_end(value: float | None) -> str:
    return "inf" if value is None else f"{value:.5g}"


def _format_value(value: Any) -> str:
    return "-" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)
