"""Say what a sample of the tangential cone condition means for a run."""

from resesop.solver.settings import Settings

# Up to this ratio, the model is linear to within the accuracy of its solves.
LINEAR_RATIO = 1e-6
# From this ratio the model counts as far from linear: the theory would need τ > 3.
HIGH_RATIO = 0.5


def judge_cone_constant(ratio: float, settings: Settings) -> tuple[bool, str]:
    """Return whether the ratio calls for a change of solver.ctc, and what it means."""
    method = settings.method_class
    if not method.regularizes:
        return False, (
            f'That does not matter here, because "{settings.method}" does not rely on the cone '
            "condition. It finds a local minimum, so try a second unknown.initial too."
        )
    is_covered = ratio <= max(settings.least_ctc, LINEAR_RATIO)
    needs_change = not is_covered and method.estimates_ctc and settings.ctc != "auto"
    assumed = f"solver.ctc = {settings.least_ctc:g}"
    if is_covered:
        verdict = f"That is good news: it does not exceed {assumed}, which the theory assumes."
    elif ratio < 1 and needs_change:
        verdict = (
            f"That is mixed news: the cone constant is below 1 here, as the theory needs, but "
            f"above {assumed}, so the steps may be too long."
        )
    elif ratio < HIGH_RATIO:
        verdict = (
            "That is good news: it is well below 1, as the theory needs, so change nothing. It is "
            f"above {assumed}, so convergence is not proved; the method adapts its steps instead."
        )
    elif ratio < 1:
        verdict = (
            "That is mixed news: it is below 1, as the theory needs, but the model is far from "
            f"linear, and convergence is not proved. {_cure(settings)}"
        )
    else:
        verdict = (
            "That is not good news: the theory needs a cone constant below 1, so nothing "
            f"guarantees convergence from this start. The run may still succeed. {_cure(settings)}"
        )
    verdict += ' Set solver.ctc = "auto".' * needs_change
    return needs_change, f"{verdict} The value is a sample at a few points, not an upper bound."


def _cure(settings: Settings) -> str:
    shorter_steps = (
        "raise solver.forcing for shorter steps"
        if "forcing" in settings.method_class.keys
        else f'use solver.method = "{Settings().method}"'
    )
    return (
        "If the run diverges or stagnates, move unknown.initial nearer to the values that you "
        f"expect, or {shorter_steps}."
    )
