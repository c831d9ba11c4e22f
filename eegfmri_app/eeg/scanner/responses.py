"""Giving back the EEG that a gradient template has taken.

A response at a multiple of 1 / TR is the same in neighbouring volumes, so part of it enters any
mean over volumes. But it comes and goes, which shows its topography, and that topography is not
one of the few that the gradients make.
"""

import numpy as np

from eegfmri_app.eeg.scanner.harmonics import squared

_STEADY = 5  # volumes over which a response is taken to hold its phase
_MOST_FIELDS = 12
_MOST_RESPONSES = 4
_FEWEST_CHANNELS = 6  # that show a topography
_LARGEST_RESPONSE = 30.0  # times the power of the EEG at its frequency


class SteadyActivity:
    """At each harmonic, the topographies that change most slowly in the ``residual``.

    Spectra are (channels, volumes, harmonics); templates are (channels, harmonics).
    """

    def __init__(self, residual: np.ndarray) -> None:
        n_volumes = residual.shape[1]
        count = max(n_volumes // _STEADY, 1)
        starts = np.linspace(0, n_volumes, count + 1).astype(int)[:-1]
        self._variance = np.array([np.mean(np.abs(row) ** 2, axis=0) for row in residual]) + 1e-12
        self._scale = np.sqrt(np.median(self._variance, axis=1, keepdims=True))
        sums = np.add.reduceat(residual, starts, axis=1) / self._scale[:, :, None]
        sums = np.ascontiguousarray(sums.transpose(2, 0, 1)) / np.float32(np.sqrt(n_volumes))
        self._n_live = int(np.count_nonzero(self._scale > 2e-6))
        fields = sums[:, :, : np.clip(self._n_live // 4, 1, _MOST_RESPONSES)]
        for _ in range(4):  # subspace iteration
            fields = np.linalg.qr(sums @ _adjoint(_adjoint(fields) @ sums))[0]
        axes, sizes, _ = np.linalg.svd(_adjoint(fields) @ sums, full_matrices=False)
        self._fields = fields @ axes * sizes[:, None]  # (harmonics, channels, topographies)

    def share_in(self, template: np.ndarray, dilution: float) -> np.ndarray:
        """The part of ``template`` that is this activity.

        ``dilution`` is the share of one volume's EEG power that the template holds by chance.
        """
        if self._n_live < 3:  # any topography would pass for the artifact's
            return np.zeros_like(template)
        template = template / self._scale
        chance = dilution * np.mean(self._variance / self._scale**2, axis=0)
        white = template / np.sqrt(chance)
        axes, sizes, _ = np.linalg.svd(np.hstack([white.real, white.imag]), full_matrices=False)
        # No direction of EEG can hold more than all of the EEG's power.
        rank = min(int(np.sum(sizes**2 > 2 * white.size)), self._n_live // 2, _MOST_FIELDS)
        artifact = axes[:, :rank]
        # The fields are scaled so that chance gives each a weight of about one.
        fields = self._fields * np.sqrt(2 * dilution)
        rest, visible = (x - artifact @ (artifact.T @ x) for x in (template.T[:, :, None], fields))
        gram, products = _adjoint(visible) @ visible, _adjoint(visible) @ rest

        def solve(ridge: np.ndarray) -> np.ndarray:
            return np.linalg.solve(gram + ridge[:, None, None] * np.eye(gram.shape[1]), products)

        # What is neither gradient field nor activity tells how far the weights can be trusted.
        floor = 1e-4 * chance
        unexplained = np.sum(np.abs(rest - visible @ solve(floor)) ** 2, axis=(1, 2))
        weights = solve(floor + 2 * unexplained / max(self._n_live - rank - gram.shape[1], 1e-6))
        weights *= 3 / np.maximum(np.abs(weights), 3)
        return ((fields @ weights)[:, :, 0].T * self._scale).astype(np.complex64)

    def chance_in(self, template: np.ndarray, dilution: float) -> np.ndarray:
        """The part of ``template`` that is EEG because, between slice harmonics, all of it is."""
        ratio = np.mean(np.abs(template) ** 2 / self._variance, axis=0) / dilution
        return template / np.maximum(ratio, 1)


def is_response(
    observed: np.ndarray, suspect: np.ndarray, eeg: np.ndarray, artifact: np.ndarray | None = None
) -> bool:
    """Whether a change at a slice harmonic looks like the brain's response to stimulation.

    A response has one source, reaches several channels, is not much larger than the EEG, and does
    not have the artifact's topography.

    Parameters
    ----------
    observed : ndarray, shape (channels, values)
        The signal at the harmonic.
    suspect : ndarray, shape (channels, values)
        The part of it that would be removed.
    eeg : ndarray, shape (channels,)
        The power of the EEG there.
    artifact : ndarray, shape (channels,), optional
        The artifact's size and phase there.
    """
    live = eeg > 1e-9 * eeg.max()
    if live.sum() < _FEWEST_CHANNELS:
        return False
    spread = np.sqrt(eeg[live, None])
    observed, suspect = observed[live] / spread, suspect[live] / spread
    if squared(suspect).mean(axis=1).max() > _LARGEST_RESPONSE:
        return False
    _, sizes, courses = np.linalg.svd(suspect, full_matrices=False)
    field = observed @ courses[0].conj()
    field /= np.linalg.norm(field)
    one_source = sizes[0] ** 2 > 0.7 * np.sum(sizes**2)
    several_channels = squared(field).max() < 0.7
    if artifact is not None:
        pattern = artifact[live] / spread[:, 0]
        if squared(np.vdot(pattern, field)) > 0.7 * squared(pattern).sum():
            return False
    return bool(one_source and several_channels)


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(1, 2)
