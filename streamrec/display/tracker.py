"""Follows one face through a video: BlazeFace finds it, and the face mesh then keeps it from frame to frame."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from ai_edge_litert.interpreter import Interpreter
from PIL import Image

from ..util.arrays import Array
from .face_models import FACES, FAR_DETECTOR, MESH, NEAR_DETECTOR

Point = tuple[float, float]

# Indices into the mesh's 468 points. Pairs are from the picture's left to its right.
_EYES, _CHEEKS, _CORNERS, _CHIN, _JAW = [33, 263], [234, 454], [61, 291], 175, 152
_THROAT_BELOW_JAW = 0.25
"""In face widths. The mesh ends at the jaw."""
_MARGIN = 1.5
"""The mesh was trained on crops this much larger than the face."""
_LEAST_DETECTION, _LEAST_PRESENCE = -0.5, 1.0
"""Logits. The detector may be generous, since the mesh checks what it finds."""
_MOST_CANDIDATES, _MOST_GAIN = 3, 8.0
_SETTLED_SHIFT = 0.04


class Face(NamedTuple):
    """The middle of the mouth and the face's width in pixels, and its tilt in degrees, clockwise.

    The other points are in face widths from the middle of the mouth, with the tilt taken out.
    """

    x: float
    y: float
    width: float
    tilt: float
    left: Point
    """The corner of the mouth that is on the left in the picture."""
    right: Point
    chin: Point
    throat: Point


class _Square(NamedTuple):
    centre: Array
    side: float
    angle: float


def _rotation(angle: float) -> Array:
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])


def _angle(left: Array, right: Array) -> float:
    return math.atan2(right[1] - left[1], right[0] - left[0])


class _Network:
    def __init__(self, model: bytes) -> None:
        self._interpreter = Interpreter(model_content=model, num_threads=1)
        self._interpreter.allocate_tensors()
        (self._input,) = self._interpreter.get_input_details()
        self._outputs = sorted(self._interpreter.get_output_details(), key=lambda output: -output["shape"].prod())
        self.side = int(self._input["shape"][1])

    def run(self, image: Image.Image, square: _Square, black: float) -> list[Array]:
        """Run on a square of the image, with levels scaled from `black` to 1. Return coordinates and logits."""
        factor = max(int(square.side / self.side), 1)  # Bilinear sampling alone would alias.
        matrix = _rotation(square.angle) * square.side / self.side
        corner = square.centre - matrix.sum(axis=1) * self.side / 2
        affine = (np.column_stack([matrix, corner]) / factor).ravel().tolist()
        crop = image.reduce(factor).transform(
            (self.side, self.side), Image.Transform.AFFINE, affine, Image.Resampling.BILINEAR
        )
        pixels = np.asarray(crop, np.float32)
        pixels = (pixels / max(float(np.percentile(pixels[::4, ::4], 99)), 255 / _MOST_GAIN)).clip(max=1)
        self._interpreter.set_tensor(self._input["index"], (black + (1 - black) * pixels)[None])
        self._interpreter.invoke()
        return [self._interpreter.get_tensor(output["index"]) for output in self._outputs]

    def to_image(self, points: Array, square: _Square) -> Array:
        placed: Array = (points / self.side - 0.5) * square.side @ _rotation(square.angle).T + square.centre
        return placed


class _Detector:
    def __init__(self, model: bytes, grids: list[tuple[int, int]]) -> None:
        """`grids` holds the stride of each layer of anchors, and how many anchors each of its cells has."""
        self._network = _Network(model)
        cells = [(np.mgrid[: self._network.side : step, : self._network.side : step], step, n) for step, n in grids]
        self._anchors = np.vstack([(grid[::-1].reshape(2, -1).T + step / 2).repeat(n, 0) for grid, step, n in cells])

    def find(self, image: Image.Image) -> Iterator[_Square]:
        """The likeliest faces, largest first."""
        whole = _Square(np.array(image.size) / 2, max(image.size), 0.0)
        boxes, logits = self._network.run(image, whole, black=-1)
        boxes, logits, found = boxes.reshape(len(self._anchors), -1, 2), logits.ravel(), list[_Square]()
        centres = boxes[:, 0] + self._anchors
        while len(found) < _MOST_CANDIDATES and logits[best := int(logits.argmax())] > _LEAST_DETECTION:
            size, eyes = abs(boxes[best, 1]).max(), boxes[best, 2:4]
            side = _MARGIN * size * whole.side / self._network.side
            found.append(_Square(self._network.to_image(centres[best], whole), side, _angle(*eyes)))
            logits[abs(centres - centres[best]).max(axis=1) <= size / 2] = -np.inf
        yield from sorted(found, key=lambda square: -square.side)


def _square_around(points: Array) -> _Square:
    angle = _angle(*points[_EYES, :2])
    upright = points[:, :2] @ _rotation(angle)
    low, high = upright.min(axis=0), upright.max(axis=0)
    return _Square(_rotation(angle) @ (low + high) / 2, _MARGIN * float((high - low).max()), angle)


def _face_of(points: Array) -> Face:
    # With its depth, the width stays the same when the head turns.
    width, angle = float(np.linalg.norm(np.subtract(*points[_CHEEKS]))), _angle(*points[_EYES, :2])
    mouth = points[_CORNERS, :2].mean(axis=0)
    own = (points[[*_CORNERS, _CHIN, _JAW], :2] - mouth) @ _rotation(angle) / width
    own[-1, 1] += _THROAT_BELOW_JAW
    left, right, chin, throat = ((x, y) for x, y in own.round(4).tolist())
    return Face(float(mouth[0]), float(mouth[1]), width, math.degrees(angle), left, right, chin, throat)


class Tracker:
    """For one video, and one thread at a time. Raises ModelError when the models cannot be had."""

    def __init__(self) -> None:
        FACES.get()
        models = {file: FACES.path(file).read_bytes() for file in FACES.files}
        self._detectors = _Detector(models[NEAR_DETECTOR], [(8, 2), (16, 6)]), _Detector(models[FAR_DETECTOR], [(4, 1)])
        self._mesh = _Network(models[MESH])
        self._square: _Square | None = None

    def follow(self, image: Image.Image) -> Face | None:
        """The face in the next RGB frame. It stays with one face while that is seen, and then takes the largest."""
        for square in self._candidates(image):
            if (points := self._fit(image, square)) is not None:
                self._square = _square_around(points)
                return _face_of(points)
        self._square = None
        return None

    def _candidates(self, image: Image.Image) -> Iterator[_Square]:
        if self._square:
            yield self._square
        for detector in self._detectors:
            yield from detector.find(image)

    def _fit(self, image: Image.Image, square: _Square) -> Array | None:
        """The mesh is exact only on a well-centred crop, so after a jump it looks again."""
        for _ in range(3):
            mesh, presence = self._mesh.run(image, square, black=0)
            if presence.item() < _LEAST_PRESENCE:
                return None
            mesh = mesh.reshape(-1, 3)
            depth = mesh[:, 2] * square.side / self._mesh.side
            points = np.column_stack([self._mesh.to_image(mesh[:, :2], square), depth])
            before, square = square, _square_around(points)
            if max(*abs(square.centre - before.centre), abs(square.side - before.side)) < _SETTLED_SHIFT * square.side:
                break
        return points
