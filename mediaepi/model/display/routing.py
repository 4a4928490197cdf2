"""Finds room for arrows and labels: each takes the best of a few shapes, given what is there already.

A point is x + 1j*y, in printer's points.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mediaepi.model.display.placing import Points

_CELL, _CLEARANCE, _TIP_GAP = 3.0, 6.0, 1.5
_FORBIDDEN, _ON_A_LABEL = 1e6, 40.0
_STUB, _LOOP = 26.0, 48.0
_BENDS = (16, 28, 44, 62, 84, 110, 140, 180, 230)
_ALONG = (0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18, 0.82)


class Box(NamedTuple):
    centre: complex
    size: complex = 0

    def holds(self, points: Points, margin: float = 0) -> NDArray[np.bool_]:
        offset, half = points - self.centre, self.size / 2
        return (np.abs(offset.real) < half.real + margin) & (np.abs(offset.imag) < half.imag + margin)

    def reach(self, direction: complex) -> float:
        """From the centre to the edge."""
        return 1 / max(abs(direction.real) / self.size.real, abs(direction.imag) / self.size.imag) / 2

    @property
    def corners(self) -> Points:
        return self.centre + np.array([-0.5, 0.5]) * self.size


class Sheet:
    """
    Attributes:
        is_crowded: Whether an arrow had to cross a box, or a label to lie on a box or another label.
    """

    def __init__(self, boxes: Sequence[Box]) -> None:
        corners, margin = np.concatenate([box.corners for box in boxes]), _BENDS[-1] + 150
        self._origin = complex(corners.real.min() - margin, corners.imag.min() - margin)
        shape = [int((np.ptp(axis) + 2 * margin) / _CELL) for axis in (corners.real, corners.imag)]
        self._boxes, self._labels, self._lines = np.zeros((3, *shape), dtype=bool)
        self.is_crowded = False
        for box in boxes:
            self._boxes[self._area(box, _CLEARANCE / 2)] = True

    def _cells(self, points: Points) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        scaled, (columns, rows) = (points - self._origin) / _CELL, self._boxes.shape
        return np.clip(scaled.real, 0, columns - 1).astype(int), np.clip(scaled.imag, 0, rows - 1).astype(int)

    def _area(self, box: Box, margin: float = 0) -> tuple[slice, slice]:
        x, y = self._cells(box.corners + np.array([-margin, margin]) * (1 + 1j))
        return slice(x[0], x[1] + 1), slice(y[0], y[1] + 1)

    def _cost(self, line: Points, ends: Sequence[Box], crossing: float) -> float:
        beyond = line[~np.any([end.holds(line, _CLEARANCE + 1) for end in ends], axis=0)]
        cells = self._cells(line)
        cost = _ON_A_LABEL * self._labels[cells].sum() + crossing * self._lines[cells].sum()
        return float(cost + _FORBIDDEN * self._boxes[self._cells(beyond)].any())

    def _best(self, shapes: Iterable[tuple[float, Points]], ends: Sequence[Box], crossing: float) -> Points:
        """Of shapes that come in the order of their own costs."""
        least, best = np.inf, np.array([end.centre for end in ends])
        for cost, line in shapes:
            if cost >= least:
                break
            if len(line) > 3 and (cost := cost + self._cost(line, ends, crossing)) < least:
                least, best = cost, line
        self.is_crowded |= least >= _FORBIDDEN
        self._lines[self._cells(np.add.outer(best, _CELL * np.array([0, 1, -1, 1j, -1j])))] = True
        return best

    def is_clear(self, start: Box, end: Box) -> bool:
        return self._cost(_curve(start, end, 0, 0.3), [start, end], 0) < _FORBIDDEN

    def arrow(self, start: Box, end: Box, bend: float, crossing: float) -> Points:
        """With a `bend`, it must be curved, and would best be so far to its left."""
        if start == end:
            turns = 1j * np.exp(0.25j * np.pi * np.array([0, 4, 1, -1, 3, -3, 2, -2]))
            return self._best(
                ((3.0 * i, _loop(start, turn)) for i, turn in enumerate(turns)), [start], crossing
            )
        shapes = [(0.0, 0.0, 0.3)] * (not bend)
        for size in _BENDS:
            for height in (size, -size):
                cost = abs(size - abs(bend)) / 4 + 6 * (height * bend < 0) + 10 * (not bend)
                shapes += [(cost, height, 0.3), (cost + 4, height, 0.08)]
        curves = ((cost, _curve(start, end, *shape)) for cost, *shape in sorted(shapes, key=lambda s: s[0]))
        return self._best(curves, [start, end], crossing)

    def stub(self, box: Box, label: complex, is_inward: bool) -> tuple[Points, Box]:
        """A short arrow from or to the outside, with its label at the far end."""
        eighths = (4, 2, 3, 1, 5, 6, 7, 0) if is_inward else (6, 2, 7, 5, 1, 3, 0, 4)
        options = []
        for rank, eighth in enumerate([*eighths, *np.add(eighths, 0.5)]):
            turn = complex(np.exp(0.25j * np.pi * eighth))
            for length in (_STUB, 1.7 * _STUB):
                line = box.centre + turn * (box.reach(turn) + np.arange(_TIP_GAP, length))
                place = Box(line[-1] + turn * (Box(0, label).reach(turn) + 3), label)
                cost = rank + length / 4 + self._cost(line, [box], 4) + self._label_cost(place)
                options.append((cost, line, place))
        _, line, place = min(options, key=lambda option: option[0])
        self._best([(0, line)], [box], 0)
        return line[::-1] if is_inward else line, self._taken(place)

    def _label_cost(self, place: Box) -> float:
        area = self._area(place)
        return _FORBIDDEN * (self._boxes[area] | self._labels[area]).any() + 3.0 * self._lines[area].sum()

    def _taken(self, place: Box) -> Box:
        self.is_crowded |= self._label_cost(place) >= _FORBIDDEN
        self._labels[self._area(place, 1)] = True
        return place

    def label(self, line: Points, size: complex) -> Box:
        """Beside its arrow: on the outside of a curve, or else above."""
        bulge = line[len(line) // 2] - (line[0] + line[-1]) / 2
        outside, options = bulge if abs(bulge) > 2 else 0.1 + 1j, []
        for rank, along in enumerate(_ALONG):
            at = int(along * (len(line) - 1))
            normal = 1j * (line[at + 1] - line[at]) / abs(line[at + 1] - line[at])
            for side in (normal, -normal):
                away = (abs(side.real) * size.real + abs(side.imag) * size.imag) / 2 + 4
                place = Box(line[at] + side * away, size)
                lines = self._lines[self._area(place, 8)].sum() / 12
                cost = rank + 4 * ((side * np.conj(outside)).real < 0) + lines + self._label_cost(place)
                options.append((cost, place))
        return self._taken(min(options, key=lambda option: option[0])[1])


def _curve(start: Box, end: Box, height: float, inset: float) -> Points:
    step = end.centre - start.centre
    lift = 1j * step / (abs(step) or 1) * height * 4 / 3
    return _bezier(start, start.centre + inset * step + lift, end.centre - inset * step + lift, end)


def _loop(box: Box, turn: complex) -> Points:
    out = _LOOP + (box.reach(turn) if box.size else 0)
    return _bezier(box, box.centre + turn * (out + 34j), box.centre + turn * (out - 34j), box)


def _bezier(start: Box, first: complex, second: complex, end: Box) -> Points:
    """Its points outside the two boxes, about 1.5 apart."""
    a, d, t = start.centre, end.centre, np.linspace(0, 1, 60)
    rough = (1 - t) ** 3 * a + 3 * t * (1 - t) * ((1 - t) * first + t * second) + t**3 * d
    lengths = np.concatenate([[0], np.abs(np.diff(rough)).cumsum()])
    line = np.interp(np.arange(0, lengths[-1], 1.5), lengths, rough)
    return line[~start.holds(line, _TIP_GAP) & ~end.holds(line, _TIP_GAP)]
