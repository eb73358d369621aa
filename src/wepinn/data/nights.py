"""Evens out a clock that passes midnight without a date, or is put back or forward at night."""

import numpy as np

from wepinn.console import log
from wepinn.data.clock import DAY, HOUR, Times, usual_step
from wepinn.errors import InputError

# In Europe, North America and Australia, clocks change in one of these hours of a Sunday.
CHANGING_HOURS, SPRING_MONTHS = (1, 2, 3), (3, 4, 9, 10)
MOST_DOUBLED_HOURS = 24  # more have another cause


def evened(times: Times, series: np.ndarray | None) -> Times:
    """``series`` tells the rows of one detector from those of another."""
    if times.dated and times.zoned:
        return times
    rows, linked = _sequence(len(times.values), series)
    # The rows show where a clock starts again, if they are oldest or newest first.
    followed = _followed(times, rows, linked) or _followed(times, rows[::-1], linked[::-1])
    if not times.dated:
        is_torn = not followed and _jumps_back_once(times, rows, linked)
        times = followed or _cut_at_the_hole(times)
        if _may_begin_later(times, is_torn):
            raise InputError(
                "the times may pass midnight or noon, and their order does not tell which come "
                "first. Add the dates, in the same column or in one named date, or AM and PM."
            )
        return times
    times = followed or times
    _refuse_a_doubled_hour(times, series)
    return _without_the_skipped_hour(times)


def _sequence(count: int, series: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The rows in the order of their writing, and which of them follow on from the one before."""
    if series is None or np.count_nonzero(series[1:] != series[:-1]) >= count / 2:
        return np.arange(count), np.ones(count - 1, bool)
    rows = np.argsort(series, kind="stable")
    return rows, np.diff(series[rows]) == 0


def _followed(times: Times, rows: np.ndarray, linked: np.ndarray) -> Times | None:
    """None unless each step back in ``rows`` is midnight, or the hour that comes twice."""
    wall = times.wall[rows]
    steps = np.diff(wall)
    back, ahead = linked & (steps < 0), steps[linked & (steps > 0)]
    if not back.any():
        return times
    usual, hours = np.median(ahead) if len(ahead) else np.inf, wall // HOUR
    wraps = back & (steps < -DAY / 2) & (steps + DAY <= max(3 * HOUR, 2 * usual))
    wraps &= not times.dated
    folds = back & (np.diff(hours) == 0) & np.isin(hours[1:] % 24, CHANGING_HOURS)
    folds &= (steps + HOUR <= min(2 * usual, HOUR / 2)) & (not times.zoned)
    if (back & ~wraps & ~folds).any():
        return None

    begins = np.flatnonzero(np.append(True, ~linked))
    owner = np.cumsum(np.append(False, ~linked))

    def passed(events: np.ndarray) -> np.ndarray:
        """How many of these steps lie before each row, in its own series."""
        counts = np.cumsum(np.append(False, events))
        return counts - counts[begins][owner]

    days = passed(wraps)
    if wraps.any():  # a detector may have come on only after midnight
        has_wrapped = np.maximum.reduceat(days, begins) > 0
        ends_too_early = np.maximum.reduceat(wall, begins) < wall[begins][has_wrapped].min()
        days += (~has_wrapped & ends_too_early)[owner]
    hours = hours + 24 * days
    put_back = np.zeros(len(rows))
    for hour in np.unique(hours[1:][folds]):
        again = passed(folds & (hours[1:] == hour))
        if again.max() > 1:
            return None
        put_back += (hours > hour) | ((hours == hour) & (again > 0))
        log.info("The hour after %02d:00 comes twice: the clocks were put back.", hour % 24)
    order = np.argsort(rows)
    return times.shifted(DAY * days[order]).shifted(HOUR * put_back[order], shows=False)


def _cut_at_the_hole(times: Times) -> Times:
    """In no order, a record that starts late and is silent for half a day runs through midnight."""
    wall = times.wall
    known = np.unique(wall)
    holes = np.diff(known)
    evening = known[holes.argmax() + 1]
    is_overnight = holes.max() > DAY / 2 and wall[0] >= evening
    return times.shifted(DAY * (wall < evening)) if is_overnight else times


def _jumps_back_once(times: Times, rows: np.ndarray, linked: np.ndarray) -> bool:
    """Whether the rows are in order but for a jump of some twelve hours or more, to new times."""
    wall, owner = times.wall[rows], np.cumsum(np.append(False, ~linked))
    steps = np.diff(wall)[linked]
    back = min(-steps[steps < 0], steps[steps > 0], key=len)
    runs = np.append(True, ~linked | (np.diff(wall) != 0))
    are_new = len(np.unique(wall + 1j * owner)) == runs.sum()
    return bool(len(back) and back.min() > 11 * HOUR and are_new)


def _may_begin_later(times: Times, is_torn: bool) -> bool:
    """Whether a record within one day may rather begin after its longest hole."""
    known = np.unique(times.wall)
    if len(known) < 3 or known[-1] > DAY:
        return False
    steps, usual = np.diff(times.values), usual_step(known)
    # In time's order, only a hole of half a day is more likely the record's two ends.
    is_sorted = (steps >= 0).all() or (steps <= 0).all()
    has_a_hole = np.diff(known).max() > max(6 * usual, DAY / 2 if is_sorted else 0)
    return is_torn or bool(has_a_hole and known[0] + DAY - known[-1] <= 2 * usual)


def _refuse_a_doubled_hour(times: Times, series: np.ndarray | None) -> None:
    """Rows that were sorted by a local clock have lost which of two hours each belongs to."""
    hours = times.wall // HOUR
    if not np.isin(hours % 24, CHANGING_HOURS).any():
        return
    points = times.values + 1j * (0 if series is None else series)
    _, rows, counts = np.unique(points, return_index=True, return_counts=True)
    doubled = np.unique(hours[rows[counts > counts.min()]])
    if len(doubled) > MOST_DOUBLED_HOURS:
        return
    for hour in doubled:
        own = hours[rows] == hour
        is_alone = own.all() or np.median(counts[own]) >= 2 * np.median(counts[~own])
        is_likely = _is_sunday(hour * HOUR) or len(np.unique(times.values[rows[own]])) > 1
        if hour % 24 in CHANGING_HOURS and is_alone and is_likely:
            raise InputError(
                f"the hour of {times.shown(rows[own][0])} comes twice, as when clocks go back, and "
                "the order of the rows does not tell which is which. Add offsets such as +02:00, "
                "or give the times in UTC."
            )


def _without_the_skipped_hour(times: Times) -> Times:
    wall = times.wall
    known = np.unique(wall)
    usual = usual_step(known)
    for after in known[1:][np.diff(known) == HOUR + usual]:
        month = np.datetime64(int(after), "s").item().month
        is_on_the_hour = after % HOUR < usual <= HOUR and after // HOUR % 24 - 1 in CHANGING_HOURS
        if is_on_the_hour and _is_sunday(after) and month in SPRING_MONTHS:
            log.warning(
                "Warning: the hour before %s is missing, and the clocks are taken to have gone "
                "forward. If they did not, add offsets such as +01:00 to the times.",
                times.shown(int((wall == after).argmax())),
            )
            times = times.shifted(-HOUR * (wall >= after), shows=False)
    return times


def _is_sunday(seconds: float) -> bool:
    return seconds // DAY % 7 == 3  # 1970 began on a Thursday
