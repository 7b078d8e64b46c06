"""A benchmark's verdict in words, for its picture and for the command."""

from safehold.benchmarking.measure import STAGES, Measurement


def figure(value: float) -> str:
    return f"{value:.0f}" if value >= 99.95 else f"{value:.3g}"


def headline(result: Measurement) -> tuple[str, str]:
    """The verdict in two words, and its grounds."""
    if result["within_budget"]:
        return "WITHIN BUDGET", "at the 99th percentile, in every stage that has one"
    grounds = []
    for name in result["missed"]:
        stage, spec = result["stages"][name], STAGES[name]
        found = f"p99 is {figure(stage['us']['p99'])} us" if stage["us"] else "it never finished"
        grounds.append(f"{spec.label}: {found}, and budget.{spec.budget} is {stage['budget_us']:g}")
    return "OVER BUDGET", "; ".join(grounds)


def subject(result: Measurement) -> str:
    how = f"{result['mode']}, {result['sampling']} at {result['rate']:g} Hz"
    return f"{result['model']}, {how}, over {result['link']}"
