"""The error of the whole field at each frequency of a band. All methods are collective.

It is that of the first model, in the norm of `assess`. It has the change to the second model, where each cell
counts with what further degrees would add there. It also has the rest, the error of the reduction, and what
both models miss of the data and of the known fields.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hdg_helmholtz import parallel
from hdg_helmholtz.arithmetic import ratio, relative
from hdg_helmholtz.estimation.indicators import estimates
from hdg_helmholtz.estimation.local import local_errors
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.points import volumes
from hdg_helmholtz.reduction.band_errors import BandErrors, Errors
from hdg_helmholtz.reduction.members import Members, State
from hdg_helmholtz.reduction.pair import Compared, Pair
from hdg_helmholtz.reduction.readers import Readers
from hdg_helmholtz.timing import stage

SUMS = 256  # So many random sums of a field's coefficients have its norm, to about 4%.


class FieldErrors(BandErrors):
    def __init__(self, pair: Pair, readers: Readers) -> None:
        super().__init__(pair, 0, readers)
        with stage("assess"):
            self._sums = [self._random_sums(members) for members in pair.members]
        self._of_data, self._of_known = self._missed_by_both()

    def _errors(self, compared: Compared, reach: int) -> Errors:
        (first, second), (ours, theirs) = compared.states, self._sums
        with stage("assess"):
            d = self._norms(first, second.weights @ theirs - first.weights @ ours)
            rest = self._norms(first, (compared.with_rest.weights - first.weights) @ ours)
            of_known = self._of_known * self._known_norms(first)
            of_mesh = relative(np.hypot(d + rest, of_known), np.sqrt(sum(self.readers.means.energies(first))))
        readings, of_reduction = self.readers.read(first), compared.responses[0].errors
        unknown = [
            np.full(reader.compared(each).shape, np.nan) for reader, each in zip(self.readers.each, readings)
        ]
        return readings, unknown, np.hypot(of_mesh, self._of_data) + of_reduction, of_reduction, unknown

    def _missed_by_both(self) -> tuple[float, float]:
        """Return the error from the data over the field's norm, and that of the known fields over theirs.

        Both grow toward one end of the band or the other.
        """
        model, shares = self.pair.models[0], []
        found = model.solve(model.band.values[[0, -1]], companions=False)
        known_norms = self._known_norms(self.pair.members[0].state(found))
        for value, y, loads, known in zip(
            found.values.tolist(), found.y[:, 0], found.loads[:, 0], known_norms
        ):
            (estimate,) = estimates(
                [model.solution(model.band.at(value), value, model.coefficients(y, loads))]
            )
            local = local_errors(estimate)
            of_known = np.sqrt(model.comm.allreduce(local.of_known.sum()))
            shares.append((ratio(local.oscillation, local.field_norm), ratio(of_known, known)))
        of_data, of_known = np.max(shares, axis=0).tolist()
        return of_data, of_known

    def _known_norms(self, state: State) -> np.ndarray:
        is_sample = np.arange(state.weights.shape[1]) >= self.pair.members[0].size
        return np.sqrt(sum(self.readers.means.energies(replace(state, weights=state.weights * is_sample))))

    def _norms(self, state: State, sums: np.ndarray) -> np.ndarray:
        """Return the norms of the fields that have these random sums."""
        media, ratios = self.pair.models[0].terms.media, state.ratios
        weights = np.hstack([abs(ratios.kappa[:, media]), 1 / abs(ratios.density[:, media])])
        return np.sqrt(
            (weights * np.linalg.norm(sums.reshape(*weights.shape, SUMS), axis=2) ** 2).sum(axis=1)
        )

    def _random_sums(self, members: Members) -> np.ndarray:
        """Return each member's sums of its weighted coefficients: of u in each group of media, and then of q.

        Each coefficient enters one sum, with a sign, both at random but alike for the two models. Unlike
        products of the members, such sums give the norm of a small difference without round-off.
        """
        terms, materials = members.model.terms, self.pair.members[0].on_mesh.materials
        cells, room = materials.domain.cells, self.pair.members[1].degrees.zeros().shape[1]
        measures = (1 + self.pair.further) * volumes(cells) / reference.volume(cells.dim)
        weights = np.sqrt(measures * np.array([materials.beta, *[abs(materials.density)] * cells.dim])).T
        first_sums = SUMS * (terms.group_of_cell[:, None] + len(terms.media) * (np.arange(cells.dim + 1) > 0))
        draws = np.random.default_rng(cells.comm.rank).integers(
            2 * SUMS, size=(*weights.shape, room), dtype="i2"
        )

        sums = np.zeros((2 * len(terms.media) * SUMS, members.count), dtype=complex)
        for index, size in members.cells(~materials.absorbing):
            places, is_negative = np.divmod(draws[index, :, :size], 2)
            rows = (first_sums[index, :, None] + places).ravel()
            entries = (np.where(is_negative, -1, 1) * weights[index, :, None]).ravel()
            adding = sparse.csr_array((entries, (rows, np.arange(len(rows)))), (len(sums), len(rows)))
            sums += adding @ np.hstack(members.coefficients(index, "u", "q")).reshape(len(rows), -1)
        return parallel.total(cells.comm, sums).T
