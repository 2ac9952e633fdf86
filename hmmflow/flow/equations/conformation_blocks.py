"""The derivatives of `ModeTransport` and `ElasticStress` as dense blocks, for some cells.

In the subscripts, a and b are components of Ψ, i and j are axes, and p and t are points.
"""

from __future__ import annotations

import numpy as np

from hmmflow.flow.equations.cell_blocks import CellBlocks, in_cells
from hmmflow.flow.equations.elastic_stress import ElasticStress
from hmmflow.flow.equations.mode_transport import ModeTransport
from hmmflow.flow.equations.operators import HOOP, FluidMotion
from hmmflow.flow.equations.scalars import TEMPERATURE
from hmmflow.flow.linear.base import ModeBlocks
from hmmflow.flow.mesh.cells import Indices
from hmmflow.records import Array


def add_flow_blocks(elastic: ElasticStress, motion: FluidMotion, part: CellBlocks) -> None:
    """Add the elastic terms' derivatives by the flow's own unknowns, at a fixed Ψ."""
    _add_penalty(elastic, part)
    if elastic.modulus_slopes is None:
        return
    operators, rule, cells = elastic.operators, elastic.operators.rule, part.cells
    stress = elastic.stress_by_state(part.changes[0])
    local = operators.opening_tension.local[cells] * rule.areas[cells, None]
    tension = np.einsum("cbst,cst->cbt", stress[..., rule.facets], local)
    force = np.zeros(part.changes[0].velocity.shape)
    force[..., rule.facets] = -tension[:, :, None] * rule.normals[cells, None]
    weighted = np.zeros(part.changes[0].strain.shape)
    weighted[..., operators.cell_points] = stress * rule.weights[cells, None, None]
    part.add_momentum_rows(weighted, force)
    if rows := operators.space.slices.get(TEMPERATURE):
        power = np.einsum("csp,cbsp->cbp", motion.strain[cells, :, operators.cell_points], stress)
        part.blocks[:, 0, rows] += _as_heat(part, power)


def _as_heat(part: CellBlocks, power: Array) -> Array:
    """Return the energy's rows (cells, n, batch) for changes of the power (cells, batch, P)."""
    reynolds, weights = part.operators.domain.problem.reynolds, part.operators.rule.weights
    return (-reynolds * part.values * weights[part.cells, None]) @ power.mT


def _add_penalty(elastic: ElasticStress, part: CellBlocks) -> None:
    operators, velocity = elastic.operators, elastic.operators.space.slices["velocity"]
    roots = np.sqrt(elastic.penalty[part.cells])[:, None, None]
    closing = (operators.closing[part.cells] * roots)[:, :, None]  # which is symmetric

    def deficits(traces: Array) -> Array:
        table = closing * traces[:, None, :, None]
        return part.by_side(table.reshape(len(table), -1, *table.shape[3:]))

    own, other = deficits(-part.values[..., operators.facets]), deficits(part.beyond)
    mixed = own @ other.mT
    part.blocks[:, 0, velocity, velocity] += (own @ own.mT).sum(axis=1)
    part.blocks[:, 1:, velocity, velocity] += mixed
    part.outgoing[0, ..., velocity, velocity] += other @ other.mT
    part.outgoing[1, ..., velocity, velocity] += mixed.mT


def add_mode_blocks(mode: ModeTransport, blocks: ModeBlocks, part: CellBlocks) -> None:
    """Fill one mode's own blocks, and those that couple it to the flow, in these cells."""
    elastic, operators, cells = mode.advection.elastic, part.operators, part.cells
    _by_logs(mode, part, blocks.own[part.cells])
    velocity = operators.space.slices["velocity"]
    _by_velocity(mode, part, blocks.by_flow[part.cells, ..., velocity])
    _on_momentum(mode, part, blocks.on_flow[:, :, velocity])
    if part.changes:
        rows = mode.rows_by_state(part.changes[0])
        blocks.by_flow[part.cells, 0] += rows.reshape(*rows.shape[:2], -1).mT
    if heat := operators.space.slices.get(TEMPERATURE):
        count = operators.space.point_count
        strain = mode.advection.strain[cells, :, :count]
        power = np.einsum("csp,sacp->cap", strain, elastic.tangents[mode.index][:, :, cells])
        power = (power[:, :, None] * elastic.basis[cells, None]).reshape(len(power), -1, count)
        blocks.on_flow[cells, 0, heat] = _as_heat(part, power)


def _entering(mode: ModeTransport, cells: slice) -> tuple[slice, Indices, Indices]:
    """Find these cells' inlet points: their slice of `Inflow`, local cells and point numbers."""
    inflow = mode.advection.inflow
    chosen = slice(*np.searchsorted(inflow.cells, [cells.start, cells.stop]))
    return chosen, inflow.cells[chosen] - cells.start, inflow.places[chosen]


def _by_logs(mode: ModeTransport, part: CellBlocks, blocks: Array) -> None:
    advection, cells, operators = mode.advection, part.cells, mode.advection.operators
    values, weights = advection.elastic.basis[cells], operators.rule.weights[cells]
    (count, polynomials, _), components = values.shape, len(mode.jumps)
    factors = np.moveaxis(mode.by_logs[:, :, cells] * -weights, 2, 0)
    chosen, here, places = _entering(mode, cells)
    misfit = advection.shift * np.eye(components)[..., None] - mode.inlet_by_logs[..., chosen]
    at_inlets = misfit * mode.time * advection.inflow.fluxes[chosen]
    factors[here, :, :, places] += np.moveaxis(at_inlets, 2, 0)
    products = (values[:, :, None] * values[:, None]).reshape(count, polynomials**2, -1)
    own = factors.reshape(count, components**2, -1) @ products.mT
    own = own.reshape(count, components, components, polynomials, polynomials).swapaxes(2, 3)
    by_pair = blocks.reshape(count, -1, *own.shape[1:])
    by_pair[:, 0] = own
    upwind = (advection.upwind_areas * advection.carrier.outward)[cells, None]
    trials = advection.advected[cells] * weights[:, None]
    trials[..., operators.facets] -= upwind * values[..., operators.facets]
    carried = values @ trials.mT + advection.shift * np.eye(polynomials)
    from_beyond = part.on_sides(upwind * values[..., operators.facets], part.beyond)
    for a in range(components):
        by_pair[:, 0, a, :, a] += carried
        by_pair[:, 1:, a, :, a] = from_beyond
    highest = mode.highest[cells].reshape(count, -1)
    blocks[:, 0] += 2 * mode.damping_factor[cells] * highest[:, :, None] * highest[:, None]
    blocks[:, 0] += mode.damping[cells] * np.diag(np.tile(advection.is_highest, components))
    blocks *= mode.scale


def _by_velocity(mode: ModeTransport, part: CellBlocks, blocks: Array) -> None:
    advection, cells, operators = mode.advection, part.cells, mode.advection.operators
    rule, facets = operators.rule, operators.facets
    d, inflow = operators.dimension, advection.inflow
    weights, normals = mode.scale * rule.weights[cells], rule.normals[cells]
    on_gradient = np.moveaxis(mode.by_gradient[:, :d, :d, cells] * -weights, 3, 0)
    on_value = mode.slopes[cells] * weights[:, None, None]
    if rule.inverse_radii is not None:
        hoop = mode.by_gradient[:, HOOP, HOOP, cells] * weights * rule.inverse_radii[cells]
        on_value[:, :, 1] -= hoop.swapaxes(0, 1)
    slopes = normals / rule.depths[cells, None]
    on_deficit = np.einsum("caijt,cjt->cait", on_gradient[..., facets], slopes)
    by_outward = mode.scale * (mode.jumps[:, cells] * advection.upwind_areas[cells]).swapaxes(0, 1)
    chosen, here, places = _entering(mode, cells)
    size = mode.scale * mode.time
    misfit = mode.steady_misfit[:, chosen] * inflow.areas[chosen]
    by_outward[here, :, inflow.points[chosen]] -= size * misfit.T
    by_profile = mode.inlet_by_gradient[:, :d, :d, chosen] * size * inflow.fluxes[chosen]
    profile = inflow.by_gradient[..., chosen]
    on_gradient[here, ..., places] -= np.einsum("aijn,ijkln->nakl", by_profile, profile)
    on_flux = by_outward[:, :, None] * normals[:, None]
    on_jump = np.einsum("cait,cijt->cajt", on_deficit + on_flux, operators.closing[cells])
    on_value[..., facets] += on_flux - on_jump

    tests, count = advection.elastic.basis[cells], len(weights)
    factors = np.concatenate([on_value[:, :, :, None], on_gradient], axis=3)
    trials = np.concatenate([part.values[:, :, None], part.gradients], axis=2)
    rows = factors[:, :, None] * tests[:, None, :, None, None]
    trials = trials.reshape(*trials.shape[:2], -1)
    own = rows.reshape(count, -1, trials.shape[-1]) @ trials.mT
    blocks[:, 0] = own.reshape(blocks[:, 0].shape)
    rows = on_jump[:, :, None] * tests[:, None, :, None, facets]
    others = part.on_sides(rows.reshape(count, -1, rows.shape[-1]), part.beyond)
    blocks[:, 1:] = others.reshape(blocks[:, 1:].shape)


def _on_momentum(mode: ModeTransport, part: CellBlocks, blocks: Array) -> None:
    """The openings' tension enters by its local part; the Krylov iteration adds the rest."""
    elastic, cells, operators = mode.advection.elastic, part.cells, mode.advection.operators
    rule, facets = operators.rule, operators.facets
    tangent, values = elastic.tangents[mode.index][:, :, cells], elastic.basis[cells]
    tangent = tangent.transpose(2, 1, 0, 3)
    stress = (tangent * rule.weights[cells, None, None])[:, :, None] * values[:, None, :, None]
    stress = stress.reshape(len(values), -1, *stress.shape[3:])
    own = in_cells(part.own_strain[..., operators.cell_points], stress)
    if len(here := np.flatnonzero(operators.domain.is_open[cells].any(axis=1))):
        local = operators.opening_tension.local[cells][here] / rule.depths[cells][here, None]
        tension = np.einsum("cnst,cst->cnt", stress[here, ..., facets], local)
        pushed = rule.normals[cells][here, :, None] * part.values[here, None, :, facets]
        own[here] -= pushed.reshape(len(here), -1, pushed.shape[-1]) @ tension.mT
    blocks[cells, 0] = own
    neighbours, sides = np.divmod(operators.domain.topology.twins[cells], blocks.shape[1] - 1)
    blocks[neighbours, 1 + sides] = part.on_sides(part.other_strain, stress[..., facets])
