"""The temperature and the pressure of each sweep. Where either varies, it is used or refused."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from hmmflow.errors import InputError
from hmmflow.readers.flow_curve.blocks import JITTER, MISSING, rate_groups, spread
from hmmflow.readers.flow_curve.set_points import is_constant, state_values
from hmmflow.readers.flow_curve.stated import STATES, Stated, StateName, stated_in
from hmmflow.readers.flow_curve.sweeps import DataSweep
from hmmflow.readers.flow_curve.tables import DataTable
from hmmflow.readers.flow_curve.vocabulary import plain_words
from hmmflow.records import Array

_NOTABLE_SCATTER = 0.05
"""The scatter of log stress about a smooth curve up to which it is ordinary noise."""
_EXPLAINED_FACTOR = 3.0
"""A column causes the scatter if allowing for it lowers that by this factor. Both limits are
choices by judgement: lower ones refuse noisy files, and higher ones miss a hidden temperature."""
_NO_STATE = re.compile(
    r"dens|dichte|\b(rho|ρ|[ab] ?t)\b|shift|volume|energ|date"
    r"|\b(id|no|nr|number|sample|probe|run)\b"
)
"""The words of columns that follow from the state or label a sample, and so may differ."""


def varying_column_error(table: DataTable, column: int, problem: str, remedy: str) -> InputError:
    """A refusal that `fluid.ignore_columns` lifts."""
    text = table.heading(column).text
    is_unique = text and sum(each.text == text for each in table.headings) == 1
    name = json.dumps(text, ensure_ascii=False) if is_unique else column + 1
    return InputError(
        f"{table.label(column)} {problem}",
        f"{remedy}. If that column does not change the fluid, add {name} to this list",
        "fluid.ignore_columns",
    )


def state_column(sweeps: Sequence[DataSweep], table: DataTable, state: StateName) -> int | None:
    """The table's column that gives this state to the sweeps. One that varies comes first."""
    own = [sweep for sweep in sweeps if sweep.table is table]
    rows = np.concatenate([sweep.rows for sweep in own])
    found = {}
    for at in sorted(table.columns_of(state), key=lambda at: table.heading(at).text):
        values, has_unit = state_values(table, at)
        if np.isfinite(values[rows]).any() and not _drives_flow(own[0], values, state):
            found[at] = values[rows], has_unit
    varying = [at for at, (x, has_unit) in found.items() if not is_constant(x, state, has_unit)]
    for at in varying[1:]:
        (first, has_unit), (second, _) = found[varying[0]], found[at]
        pairs = np.column_stack([first, second])
        if not all(is_constant(pair, state, has_unit) for pair in pairs):
            problem = f"and {table.label(varying[0])} give different {state}s"
            raise varying_column_error(table, at, problem, "Keep only the fluid's own")
    return next(iter(varying or found), None)


def _drives_flow(sweep: DataSweep, values: Array, state: StateName) -> bool:
    """Return whether this is a capillary's driving pressure, which is proportional to the stress.

    The entrance adds to it, so a rough proportion will do if it rises with the rate in every row.
    """
    rates, stresses = sweep.columns.rates, sweep.columns.stresses
    if state != "pressure" or spread(stresses) < 10 * JITTER:
        return False
    order = np.argsort(rates)
    rises = (np.diff(values[order]) > 0).all() and (np.diff(rates[order]) > 0).all()
    return spread(values / stresses) < (spread(stresses) / 2 if rises else JITTER)


def states_of(
    sweeps: Sequence[DataSweep], state: StateName, *, differ: bool
) -> list[Stated | None]:
    """Return each sweep's state from a column, or else from its stresses' heading or its titles.

    A number at the end of a word, as in `B40C`, counts if other titles give a state plainly, or if
    the sweeps `differ`. In the second case alone, `PEO300K` is taken for a molar mass.
    """
    columns = _state_columns(sweeps, state)
    strict = [[stated_in(text, state) for text in _texts(sweep)] for sweep in sweeps]
    counts = [Counter(each[:2] for text in texts for each in text) for texts in strict]
    shared = Counter({key: min(each[key] for each in counts) for key in counts[0]})
    found: list[Stated | None] = []
    for sweep, texts in zip(sweeps, strict, strict=True):
        if sweep in columns:
            values, has_unit = state_values(sweep.table, columns[sweep])
            known = values[sweep.block.rows if np.isnan(values[sweep.rows]).all() else sweep.rows]
            if np.isfinite(known).any():
                found.append(Stated(float(np.nanmedian(known)), has_unit))
                continue
        if not any(texts) and (any(counts) or differ):
            glued = (stated_in(text, state, is_lenient=True) for text in _texts(sweep))
            texts = [[x for x in each if any(counts) or x.text[-1] != "K"] for each in glued]
        found.append(_most_specific(texts, shared))
    return found


def _texts(sweep: DataSweep) -> list[str]:
    """What may state a sweep's temperature or pressure, from the most specific."""
    block, value = sweep.block, sweep.columns.used[1].index
    heading = block.table.heading(value)
    own = [heading.text] if heading.states_conditions else []
    return [*own, block.table.caption(value), *reversed(block.titles)]


def _most_specific(texts: list[list[Stated]], shared: Counter[tuple[float, bool]]) -> Stated | None:
    """Pick a sweep's own state. One that all share, as in `cured at 80 °C`, is the last resort."""
    left = shared.copy()
    for stated in texts:
        own = []
        for each in stated:
            left[each[:2]] -= 1
            own += [each] if left[each[:2]] < 0 else []
        if own:
            return own[0] if len({each.value for each in own}) == 1 else None
    return next((stated[0] for stated in texts if len(stated) == 1), None)


def require_known_states(sweeps: Sequence[DataSweep]) -> None:
    """Raise `InputError` for a row without a state that lies between two set points."""
    for block in (sweep.block for sweep in sweeps):
        for title in (title for title in block.titles if title.endswith(MISSING)):
            states = {heading.state for heading in block.table.headings if heading.text in title}
            state = "pressure" if "pressure" in states else "temperature"
            problem = f"line {block.lines[0]} has no {state}, and lies between two curves"
            raise InputError(problem, "Fill it in, or delete the line", "fluid.file")


def require_one_state(sweeps: Sequence[DataSweep]) -> None:
    """Raise `InputError` if a column shows that these rows are not all at one state."""
    for state in STATES:
        if not (columns := _state_columns(sweeps, state).items()):
            continue
        first, column = next(iter(columns))
        _, has_unit = state_values(first.table, column)
        values = np.concatenate([state_values(s.table, at)[0][s.rows] for s, at in columns])
        if not is_constant(values, state, has_unit):
            written = np.concatenate([sweep.values(at) for sweep, at in columns])
            problem = (
                f"varies from {np.nanmin(written):g} to {np.nanmax(written):g} among the rows of "
                "one curve"
            )
            remedy = f"Keep only the rows at one {state}"
            raise varying_column_error(first.table, column, problem, remedy)
    for sweep in sweeps:
        for at in _unidentified(sweep):
            if _explains_scatter(sweep, sweep.values(at)):
                raise _hidden_state_error(sweep.table, at, "changes the stress at a given rate")


def require_no_hidden_state(curves: Sequence[Sequence[DataSweep]]) -> None:
    """Refuse curves to superpose that differ in more than their temperature and pressure."""
    levels: dict[tuple[int, str], set[float]] = {}
    for sweep in (sweep for curve in curves for sweep in curve):
        for at in _unidentified(sweep):
            heading, values = sweep.table.heading(at), sweep.values(at)
            is_exempt = _NO_STATE.search(plain_words(heading.text))
            if not is_exempt and spread(values) < JITTER and np.isfinite(values).any():
                seen = levels.setdefault((at, heading.text), set())
                seen.add(float(np.nanmedian(values)))
                if max(seen) - min(seen) > JITTER * max(map(abs, seen)):
                    raise _hidden_state_error(sweep.table, at, "differs between the curves")


def _hidden_state_error(table: DataTable, column: int, problem: str) -> InputError:
    remedy = (
        "If it holds temperatures or pressures, say so in its heading, with the unit. Otherwise "
        "keep only the rows at one of its values"
    )
    return varying_column_error(table, column, problem, remedy)


def _state_columns(sweeps: Sequence[DataSweep], state: StateName) -> dict[DataSweep, int]:
    """Return the column that gives this state, for each sweep that has one."""
    tables = dict.fromkeys(sweep.table for sweep in sweeps)
    columns = {table: state_column(sweeps, table, state) for table in tables}
    return {sweep: at for sweep in sweeps if (at := columns[sweep.table]) is not None}


def _unidentified(sweep: DataSweep) -> list[int]:
    """The unused columns that may be anything. One in Pa without a name may be a pressure."""
    used = {column.index for column in sweep.columns.used}
    headings = {at: sweep.table.heading(at) for at in sweep.table.numeric_columns if at not in used}
    return [
        at
        for at, each in headings.items()
        if not each.is_identified or (each.quantity == "stress" and not each.named)
    ]


def _explains_scatter(sweep: DataSweep, values: Array) -> bool:
    """Whether the stress follows this column as well as the rate.

    A column with a new value in every row may merely repeat the stress, as a torque does. It is
    suspected only where the rates repeat.
    """
    count, levels = len(values), len(np.unique(values))
    x, y = np.log(sweep.rates), np.log(sweep.stresses)
    rates = len(rate_groups(sweep.rates)[1])
    if not np.isfinite(values).all() or levels < 2 or 2 * min(levels, rates) > count:
        return False
    if min(spread(values / sweep.stresses), spread(values * sweep.rates / sweep.stresses)) < JITTER:
        return False
    curve = np.vander(x - x.mean(), min(rates, 5, count - 2))
    degree = min(levels - 1, 2, count - curve.shape[1] - 1)
    both = np.hstack([curve, np.vander((values - values.mean()) / values.std(), degree + 1)])
    before, after = (np.std(y - a @ np.linalg.lstsq(a, y)[0]) for a in (curve, both))
    return bool(degree > 0 and before > max(_NOTABLE_SCATTER, _EXPLAINED_FACTOR * after))
