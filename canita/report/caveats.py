"""What a reader of results must be told, in the same words in the terminal and in reports."""

from collections.abc import Mapping
from typing import Any

from canita.report.comparison import Comparison

_DOWNLINK = (
    "Theorem 2 does not cover --downlink, and no built-in method's step allows for the error that "
    "it adds."
)


def of_run(summary: Mapping[str, Any]) -> list[str]:
    options, said = summary["options"], []
    if options.get("batch_size"):
        final = "an estimate too" if summary.get("loss_is_estimate") else "exact"
        said.append(
            "With --batch-size, the losses along the way are estimates from minibatches, which "
            f"metrics.csv marks in loss_is_estimate. The final loss is {final}."
        )
    if options.get("downlink") and not options.get("model"):  # No theorem covers a network.
        said.append(_DOWNLINK)
    if skipped := summary.get("skipped_replies"):
        said.append(f"It went on without {skipped:,} replies, so it depends on timing.")
    if summary.get("private_state_restarts"):
        said.append(
            "Clients lost their private state and started it afresh, so the model is not that of "
            "an undisturbed run."
        )
    return said


def of_comparison(comparison: Comparison) -> list[str]:
    """Warnings are those of the steps that it reports, and not of all that were tried."""
    summaries = (c.record.summary for series in comparison.shown for c in series.cells if c.record)
    warnings = dict.fromkeys(str(text) for each in summaries for text in each.get("warnings", ()))
    said = [comparison.tuning] if comparison.tuning else []
    said += [*comparison.notes, *(f"Warning: {text}" for text in warnings)]
    if comparison.flags.get("batch_size") and comparison.target.kind != "accuracy":
        said.append(
            "With --batch-size, the losses along the way are estimates from minibatches. Such a "
            "run takes an exact loss whenever an estimate meets the target, and stops once that "
            "meets it too. The table counts exact losses only."
        )
    if comparison.flags.get("downlink"):
        said.append(_DOWNLINK)
    return said
