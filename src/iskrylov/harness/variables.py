"""The names in a results file."""

PAIR = ("problem", "solver")
TRIAL = (*PAIR, "trial")
NUMBERS = ("iterations", "passes", "seconds", "cpu_seconds", "rse", "residual")
TEXTS = ("status", "message", "method", "metric_errors")
TRACES = ("iterations", "passes", "seconds", "rse")
"""Each is stored as trace_NAME."""
TRUTHS = ("pseudoinverse", "planted")

_OTHERS: tuple[str, ...] = ("point", "rate", "m", "n", "entries", "goal", "truth", "fixed_length", "series", "run")
_OTHERS += ("problem_name", "problem_options", "problem_digest", "problem_notes", "problem_objective", "problem_error")
_OTHERS += ("problem_system", "matrix_hash", "published_iterations", "tuned_options", "tuning_notes")
_OTHERS += ("solver_name", "solver_options", "solver_goal", "solver_runs_in")
_OTHERS += ("image", "image_row", "image_column", "true_image", "best_image", "best_iteration")


def is_taken(name: str) -> bool:
    """Whether a metric of this name would take another variable's place."""
    return name in (*TRIAL, *NUMBERS, *TEXTS, *_OTHERS) or name.startswith("trace_")
