"""Lengths of time, as `step` gives them."""

import re

SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "H", "hr", "hour", "hours"), 3_600),
    **dict.fromkeys(("d", "D", "day", "days"), 86_400),
    **dict.fromkeys(("w", "W", "week", "weeks"), 604_800),
}
AMOUNT = r"([0-9]{1,9}(?:\.[0-9]{1,9})?)"
ISO_8601 = re.compile(rf"P(?:{AMOUNT}W)?(?:{AMOUNT}D)?(?:T(?:{AMOUNT}H)?(?:{AMOUNT}M)?(?:{AMOUNT}S)?)?")
WITH_UNIT = re.compile(rf"{AMOUNT} ?([A-Za-z]+)")


def seconds(duration: str) -> float:
    total = 0.0
    if found := ISO_8601.fullmatch(duration):
        parts = zip(found.groups("0"), "wdhms", strict=True)
        total = sum(float(amount) * SECONDS_IN[unit] for amount, unit in parts)
    elif found := WITH_UNIT.fullmatch(duration):
        total = float(found[1]) * SECONDS_IN.get(found[2], 0)
    if not total:
        raise ValueError('must be a number above 0, or a duration such as "30min", "4h", "1d" or "1w"')
    return total
