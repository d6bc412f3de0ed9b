"""Reading our attributes off a network, in whichever type a file format returned them."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import stored
from pypsa_jumuc.attributes.schema import ATTRIBUTES, SIZES
from pypsa_jumuc.errors import Faults, suggestion
from pypsa_jumuc.options import is_number as is_number

WITHOUT_SIZE = "jumuc_without_size"
"""On a study's own network, it marks the assets that its models do without."""
_CSV_WORDS = ("true", "false", "na", "n/a", "#n/a", "<na>", "null", "none", "nan", "inf", "-inf")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def is_unset(value: Any) -> bool:
    if isinstance(value, float):
        return math.isnan(value)
    if isinstance(value, str):
        return value.strip() in ("", "nan", "NaT", "None")
    return value is None or (pd.api.types.is_scalar(value) and bool(pd.isna(value)))


def has_optimal_sizes(n: pypsa.Network) -> bool:
    """Whether it is solved, other than by a plan of ours that took the sizes as they were given."""
    if not n.is_solved:
        return False
    plan = n.meta.get(stored.PLAN_KEY)
    is_ours = isinstance(plan, dict) and plan.get("sizes") == "given"
    return not (is_ours and np.isclose(float(plan["summary"]["upper_bound"]), n.objective, 1e-9))


def as_built(n: pypsa.Network, component: str) -> pd.DataFrame:
    """The static table, in which an extendable asset has the size that a solve chose for it."""
    static, size = n.c[component].static, SIZES.get(component)
    if size is None or not (extendable := static[f"{size}_extendable"].to_numpy(bool)).any():
        return static
    if has_optimal_sizes(n):
        static = static.assign(
            **{size: static[size].mask(extendable, static[f"{size}_opt"].clip(0))}
        )
    if component == "Transformer":  # Its impedance counts per unit of its size.
        is_unbuilt = extendable & (static.s_nom == 0) & (static.type == "")
        static = static.assign(active=static.active.astype(bool) & ~is_unbuilt)
    return static


def active(n: pypsa.Network, component: str) -> pd.DataFrame:
    """The static table of the assets that take part in the optimisation, as they are built."""
    static = as_built(n, component)
    if "active" not in static:
        return static
    on = static["active"].to_numpy(bool)
    if WITHOUT_SIZE in static:
        on = on & ~static[WITHOUT_SIZE].to_numpy(bool)
    if "type" in static and "num_parallel" in static:
        # A standard type gives a branch without circuits an infinite impedance.
        on = on & ((static.num_parallel != 0) | (static.type == "")).to_numpy(bool)
    return static if on.all() else static[on]


def flagged(n: pypsa.Network, component: str, flag: str) -> pd.Index:
    static = active(n, component)
    return static.index[static[flag].astype(bool)]


def dense(
    n: pypsa.Network, component: str, attribute: str, snapshots: pd.Index, names: pd.Index
) -> pd.DataFrame:
    """One of PyPSA's static-or-series attributes, a row per snapshot."""
    c = n.c[component]
    series = c.dynamic.get(attribute)
    varies = np.zeros(len(names), bool) if series is None else names.isin(series.columns)
    table = np.empty((len(snapshots), len(names)))
    if not varies.all():
        constant = c.static[attribute].to_numpy()[c.static.index.get_indexer(names[~varies])]
        table[:, ~varies] = constant.astype(float)
    if series is not None and varies.any():
        table[:, varies] = series[names[varies]].reindex(snapshots).to_numpy(float)
    return pd.DataFrame(table, snapshots, names)


def result(n: pypsa.Network, component: str, attribute: str, default: float = 0.0) -> pd.DataFrame:
    """An output for all assets. Files leave out the columns that hold only the default."""
    c = n.c[component]
    table = c.dynamic.get(attribute)
    if table is None or table.empty:
        return pd.DataFrame(default, n.snapshots, c.static.index)
    return (
        table.reindex(columns=c.static.index, fill_value=default).reindex(n.snapshots).astype(float)
    )


def as_text(value: Any) -> str:
    """A label as text. CSV files return the label 7 as 7.0."""
    if is_number(value) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def label_key(text: str) -> str | float:
    """Equal for labels that a CSV file cannot tell apart, such as 007 and 7."""
    try:
        return number if np.isfinite(number := float(text)) else text
    except ValueError:
        return text


def stays_text(text: str) -> bool:
    """Whether a CSV file returns `text` as text."""
    return label_key(text) == text and text.casefold() not in _CSV_WORDS


def survives_csv(text: str | None) -> bool:
    return text is None or stays_text(text) or (text.isdigit() and as_text(float(text)) == text)


def as_labels(times: pd.Series, snapshots: pd.Index) -> pd.Series:
    """A column of times in the type of the snapshots; missing where unset."""
    if isinstance(snapshots, pd.DatetimeIndex):
        return pd.to_datetime(times, format="ISO8601").dt.as_unit(snapshots.unit)
    return pd.to_numeric(times).astype(float) if snapshots.dtype.kind in "if" else times


def number_table(
    n: pypsa.Network,
    component: str,
    attribute: str,
    snapshots: pd.Index,
    names: pd.Index,
    faults: Faults,
    default: float | None = None,
) -> pd.DataFrame:
    """One of our numeric attributes, a row per snapshot. NaN where unset without a default."""
    spec = ATTRIBUTES[attribute]
    fallback = default or (np.nan if spec.default is None else spec.default)
    c = n.c[component]
    table = np.full((len(snapshots), len(names)), fallback, dtype=float)
    series = c.dynamic.get(attribute)
    varies = np.zeros(len(names), bool) if series is None else names.isin(series.columns)
    need = "a finite number" + (" of 0 or more" if spec.minimum == 0 else "")
    if np.isfinite(spec.maximum):
        need = f"a number from {spec.minimum:g} to {spec.maximum:g}"

    def fill(given: np.ndarray, columns: np.ndarray, by_snapshot: bool) -> None:
        data = as_numbers(given)
        bad = ~np.isfinite(data) | (data < spec.minimum) | (data > spec.maximum)
        for column in np.flatnonzero(faulty := bad.any(axis=0)):
            row = int(bad[:, column].argmax())
            where = f" at {snapshots[row]}" if by_snapshot else ""
            faults.append(
                f"{component} '{names[columns[column]]}': {attribute} is "
                f"{describe(given[row, column])}{where}. Give {need}."
            )
        table[:, columns[~faulty]] = data[:, ~faulty]

    if attribute in c.static:
        constant = c.static[attribute].to_numpy(object)[c.static.index.get_indexer(names)]
        is_set = ~varies & ~np.array([is_unset(value) for value in constant], bool)
        fill(constant[None, is_set], np.flatnonzero(is_set), by_snapshot=False)
    if series is not None and varies.any():
        given = series[names[varies]].reindex(snapshots).to_numpy()
        fill(given, np.flatnonzero(varies), by_snapshot=True)
    return pd.DataFrame(table, index=snapshots, columns=names)


def constant(
    n: pypsa.Network, component: str, attribute: str, names: pd.Index, faults: Faults
) -> pd.Series:
    """One of our numeric attributes that has one value for each asset."""
    if len(n.c[component].dynamic.get(attribute, pd.DataFrame()).columns):
        faults.append(f"{component}: {attribute} is a series. Give one value for each asset.")
    return number_table(n, component, attribute, n.snapshots[:1], names, faults).iloc[0]


def as_numbers(cells: np.ndarray) -> np.ndarray:
    """NaN for a cell that holds no number."""
    if cells.dtype.kind not in "fiub":
        cells = pd.to_numeric(cells.astype(object).ravel(), errors="coerce").reshape(cells.shape)
    return cells.astype(float, copy=False)


def describe(value: Any) -> str:
    if is_unset(value):
        return "missing"
    return f"{value:g}" if is_number(value) else f"'{value}'"


def as_snapshot(value: Any, snapshots: pd.Index) -> Any:
    """`value` in the type of the snapshots. Raises ValueError, with advice, if it has none."""
    if isinstance(snapshots, pd.DatetimeIndex):
        # Other spellings may swap day and month; request tables handle those.
        if is_number(value) or (isinstance(value, str) and not _ISO_DATE.match(value.strip())):
            raise ValueError(f"Give a time such as '{snapshots[0]}'")
        try:
            stamp = pd.Timestamp(value)
        except (ValueError, TypeError):
            raise ValueError(f"Give a time such as '{snapshots[0]}'") from None
        if stamp.tz is not None and snapshots.tz is None:
            raise ValueError("The snapshots have no time zone, so give the time without one")
        return stamp if stamp.tz is not None else stamp.tz_localize(snapshots.tz)
    if pd.api.types.is_numeric_dtype(snapshots):
        try:
            return float(value)
        except (ValueError, TypeError):
            raise ValueError(f"Give a snapshot such as {snapshots[0]}") from None
    if as_text(value) not in snapshots:
        raise ValueError(f"Give a snapshot such as '{snapshots[0]}'")
    return as_text(value)


def per_snapshot(
    option: str, value: Any, snapshots: pd.Index, all_snapshots: pd.Index, faults: Faults
) -> np.ndarray:
    """A number-or-series option as one finite, non-negative number per snapshot."""
    unusable = np.zeros(len(snapshots))
    if is_number(value):
        given = pd.Series(float(value), index=snapshots)
    elif isinstance(value, pd.Series) and value.index.is_unique:
        given = value.reindex(snapshots)
    elif isinstance(value, list | tuple | np.ndarray) and np.ndim(value) == 1:
        index = {len(all_snapshots): all_snapshots, len(snapshots): snapshots}.get(len(value))
        if index is None:
            faults.append(
                f"{option} has {len(value)} values for {len(snapshots)} snapshots. "
                "Give one number, or one for each snapshot."
            )
            return unusable
        given = pd.Series(value, index=index).reindex(snapshots)
    else:
        faults.append(f"{option} is {value!r}. Give a number, or a series by snapshot.")
        return unusable
    values = pd.to_numeric(given, errors="coerce").to_numpy(float)
    bad = ~np.isfinite(values) | (values < 0)
    if bad.any():
        first = int(bad.argmax())
        where = "" if is_number(value) else f" at {snapshots[first]}"
        faults.append(
            f"{option} is {describe(given.iloc[first])}{where}. "
            "Give a finite number that is not negative."
        )
        return unusable
    return values


def find_unit(text: str, units: list[tuple[str, str]], what: str) -> tuple[str, str]:
    """The (component, name) that `text` means. Raises ValueError, with advice, otherwise."""
    matches = [unit for unit in units if unit[1] == text]
    matches = matches or [unit for unit in units if ":".join(unit) == text]
    if len(matches) > 1:
        options = " or ".join(f"'{':'.join(unit)}'" for unit in matches)
        raise ValueError(f"'{text}' names more than one asset. Write {options}.")
    if not matches:
        raise ValueError(f"'{text}' is not {what}.{suggestion(text, [u[1] for u in units])}")
    return matches[0]
