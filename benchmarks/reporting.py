from statistics import median


def ratio(case, ratios, target=None, *, at_most=False):
    """The median of the rounds' ratios, their range, and the verdict."""
    middle = median(ratios)
    line = f"{case:<52}{middle:7.2f}"
    if len(ratios) > 1:
        line += f"  ({min(ratios):.2f} to {max(ratios):.2f})"
    if target is not None:
        is_met = middle <= target if at_most else middle >= target
        line += f"  target {'<=' if at_most else '>='} {target}: {'met' if is_met else 'MISSED'}"
    print(line, flush=True)


def divided(these, those):
    return [this / that for this, that in zip(these, those, strict=True)]
