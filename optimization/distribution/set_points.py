"""Controls that hold a voltage at a set-point, as far as their range goes."""

import numpy as np

from optimization.arrays import Bools, Floats

# Keeps two controls that hold the same voltage from making the equations singular.
_RIDGE = 1e-3
_COUPLED = 0.2


class SetPoints:
    """Newton's method on a fixed `response`: each error's rise (rows) for each value (columns)."""

    def __init__(self, response: Floats, low: Floats, high: Floats) -> None:
        self._response: Floats = response + _RIDGE * np.diag(np.diag(response))
        self._inverse: Floats = np.linalg.inv(self._response).astype(float)
        self._sense = np.sign(np.diag(response))
        self.low, self.high = low, high

    def coupled(self) -> Bools:
        """Whether each error (rows) follows another control's value (columns) much as its own."""
        own = np.diag(self._response)
        return np.abs(self._response - np.diag(own)) > _COUPLED * np.abs(own)[:, None]

    def step(self, values: Floats, error: Floats, still: Bools | bool = False) -> Floats:
        """The next values, one row a scenario. Those that are `still` stay as they are."""
        wish = error * self._sense
        stuck = ((values <= self.low) & (wish > 0)) | ((values >= self.high) & (wish < 0)) | still
        moved = values - self._solve(self._response, self._inverse, error, stuck)
        return np.minimum(np.maximum(moved, self.low), self.high)

    def multiplier_step(self, values: Floats, slope: Floats, still: Bools | bool = False) -> Floats:
        """The change in the errors' multipliers that cancels a function's `slope` in the values."""
        stuck = (values <= self.low) | (values >= self.high) | still
        return -self._solve(self._response.T, self._inverse.T, slope, stuck)

    @staticmethod
    def _solve(matrix: Floats, inverse: Floats, right: Floats, stuck: Bools) -> Floats:
        """Each row's system, without its `stuck` equations and unknowns."""
        answer = right @ inverse.T
        if stuck.any():
            rows = stuck.any(axis=1)
            free = ~stuck[rows]
            reduced = np.where(free[:, :, None] & free[:, None], matrix, np.eye(len(matrix)))
            answer[rows] = np.linalg.solve(reduced, (right[rows] * free)[..., None])[..., 0]
        return answer
