"""Printing results, and comparing them with their targets."""

from statistics import median


def print_result(label, samples, *, at_least=None, at_most=None):
    """Print the median of the samples, their range, and whether the median meets the target."""
    result = median(samples)
    line = f"{label:<52}{result:7.2f}"
    if len(samples) > 1:
        line += f"  ({min(samples):.2f} to {max(samples):.2f})"
    if at_least is not None:
        line += f"  target >= {at_least}: {'met' if result >= at_least else 'MISSED'}"
    if at_most is not None:
        line += f"  target <= {at_most}: {'met' if result <= at_most else 'MISSED'}"
    print(line, flush=True)


def compute_ratios(numerators, denominators):
    """Divide round by round, so that a change in the machine's speed affects both sides alike."""
    pairs = zip(numerators, denominators, strict=True)
    return [numerator / denominator for numerator, denominator in pairs]
