"""The link's parameters, each declared once, and the radio that they describe.

From a declaration follow the field of `Scenario`, the argument of `allocate` in JAX and PyTorch, their lines in the
reference, the check, the key of a scenario file, and the entry in a result file.
"""

import dataclasses
import inspect
import textwrap
from collections.abc import Callable
from dataclasses import MISSING, dataclass
from typing import Any, TypeVar

import numpy as np

from mvvjax.jaxtools.arrays import STATIC, is_traced, namespace
from mvvjax.model import checks
from mvvjax.model.errors import InputError, check_choice
from mvvjax.model.rules import require
from mvvjax.radio.link import Link, link_over
from mvvjax.radio.radio import Radio
from mvvjax.radio.worst_user import WorstUserRadio
from mvvjax.shapes import OneOrPerView, PerState, Scalar, StateByUser

T = TypeVar("T")

# Boltzmann's constant times 300 K, as in the paper.
_THERMAL_NOISE_W_PER_HZ = 1.38e-23 * 300
_MOST_DB, _MOST_DBM = 100, 300
EACH_USER, WORST_USER = "each-user", "worst-user"
_IN_WATTS = {"noise_figure_db": "noise_w", "peak_power_dbm": "peak_power_w"}
# In a docstring, this line stands for one line on each parameter.
_PLACEHOLDER = "**link: The link's parameters."


def _positive(key: str, value: Any) -> Scalar:
    return checks.amount(key, value, positive=True)


def _positive_or_infinite(key: str, value: Any) -> Scalar:
    return checks.amount(key, value, positive=True, allow_infinity=True)


def _loss_db(key: str, value: Any) -> Scalar:
    loss_db = checks.amount(key, value)
    require(loss_db, lambda given: given <= _MOST_DB, lambda _: f"{key}: must be at most {_MOST_DB} dB")
    return loss_db


def _dbm_or_infinite(key: str, value: Any) -> Scalar:
    dbm = checks.one(key, checks.numbers(key, value, allow_infinity=True))
    complaint = f"{key}: must be from -{_MOST_DBM} to {_MOST_DBM} dBm, or inf"
    require(dbm, lambda given: (abs(given) <= _MOST_DBM) | (given == np.inf), lambda _: complaint)
    return dbm


def _efficiency(key: str, value: Any) -> Scalar:
    share = _positive(key, value)
    require(share, lambda given: given <= 1, lambda _: f"{key}: must be at most 1, not {share:g}; 25% is 0.25")
    return share


def _rates(key: str, value: Any) -> OneOrPerView:
    return checks.amounts(key, value, positive=True)


def _group_rate(key: str, value: Any) -> str:
    check_choice(key, value, (EACH_USER, WORST_USER))
    return value


def _declared(
    meaning: str,
    check: Callable[[str, Any], Any] = _positive,
    *,
    optional: bool = False,
    neutral: float | str | None = None,
    table: str = "link",
) -> Any:
    """An optional number is None if it is left out, and giving its `neutral` value means the same. A word is static."""
    metadata = {"meaning": meaning, "check": check, "neutral": neutral, "table": table}
    if isinstance(neutral, str):
        return dataclasses.field(default=neutral, metadata=metadata | STATIC)
    return dataclasses.field(default=None if optional else MISSING, metadata=metadata)


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkParameters:
    rate_bps: OneOrPerView = _declared(
        "The rate of a view, in bit/s: one for all, or one for each.", _rates, table="video"
    )
    bandwidth_hz: Scalar = _declared("The bandwidth, in hertz.")
    slot_s: Scalar = _declared("The length of a slot, in seconds.")
    noise_w: Scalar | None = _declared("The noise power in watts; thermal noise at 300 K if left out.", optional=True)
    noise_figure_db: Scalar | None = _declared(
        "In place of `noise_w`: how far the receivers' noise lies above thermal noise, in dB.",
        _loss_db,
        optional=True,
        neutral=0.0,
    )
    peak_power_w: Scalar | None = _declared(
        "The most radiated power in any state, in watts; no limit if left out.",
        _positive_or_infinite,
        optional=True,
        neutral=np.inf,
    )
    peak_power_dbm: Scalar | None = _declared(
        "In place of `peak_power_w`: the same in dBm.", _dbm_or_infinite, optional=True, neutral=np.inf
    )
    snr_gap_db: Scalar | None = _declared(
        "How far the modulation and code fall short of capacity, in dB; 0 if left out.",
        _loss_db,
        optional=True,
        neutral=0.0,
    )
    group_rate: str = _declared(
        '"each-user" if each user decodes at its own capacity, or "worst-user" if a view goes at its weakest user\'s.',
        _group_rate,
        neutral=EACH_USER,
    )
    max_spectral_efficiency: Scalar | None = _declared(
        'That of the highest MCS, in bit/s/Hz; no limit if left out. It needs a `group_rate` of "worst-user".',
        _positive_or_infinite,
        optional=True,
        neutral=np.inf,
    )
    amplifier_efficiency: Scalar | None = _declared(
        "The radiated power over what the amplifier draws; 1 if left out.", _efficiency, optional=True, neutral=1.0
    )
    on_air_w: Scalar | None = _declared(
        "What the station draws whenever it sends, on top of the amplifier's power, in watts; 0 if left out.",
        checks.amount,
        optional=True,
        neutral=0.0,
    )


def _radio_of(given: LinkParameters) -> Radio:
    noise_w = given.noise_w if given.snr_gap_db is None else given.noise_w * 10 ** (given.snr_gap_db / 10)
    radio = given.bandwidth_hz, noise_w, given.peak_power_w
    draw = {"amplifier_efficiency": given.amplifier_efficiency, "on_air_w": given.on_air_w}
    if given.group_rate == WORST_USER:
        return WorstUserRadio(*radio, given.max_spectral_efficiency, **draw)
    return Radio(*radio, **draw)


DECLARED = dataclasses.fields(LinkParameters)


def key_of(parameter: dataclasses.Field) -> str:
    """In a scenario file."""
    return f"{parameter.metadata['table']}.{parameter.name}"


def checked_values(given: LinkParameters, views: int, by_key: bool) -> dict[str, Any]:
    """An error names the key of a file, or else the argument."""
    values: dict[str, Any] = {}
    keys = {each.name: key_of(each) if by_key else each.name for each in DECLARED}
    for parameter in DECLARED:
        value = getattr(given, parameter.name)
        is_left_out = value is None and parameter.default is not MISSING
        values[parameter.name] = (
            parameter.default if is_left_out else parameter.metadata["check"](keys[parameter.name], value)
        )
    checks.one_or_each(keys["rate_bps"], values["rate_bps"], views, "view")
    for in_decibels, in_watts in _IN_WATTS.items():
        if values[in_decibels] is not None and values[in_watts] is not None:
            raise InputError(f"{keys[in_decibels]}: cannot go with {keys[in_watts]}; give one of them")
    cap = values["max_spectral_efficiency"]
    if cap is None or values["group_rate"] == WORST_USER:
        return values
    if is_traced(cap) or cap < np.inf:
        raise InputError(
            f"{keys['max_spectral_efficiency']}: an MCS belongs to a transmission, which then has one rate for all "
            f'its users; set {keys["group_rate"]} = "{WORST_USER}"'
        )
    return values | {"max_spectral_efficiency": None}  # once traced, it could not be known to be infinite


def in_one_form(given: LinkParameters) -> LinkParameters:
    """With the noise and the peak in watts, and None for every neutral value."""
    values: dict[str, Any] = {}
    for parameter in DECLARED:
        value, neutral = getattr(given, parameter.name), parameter.metadata["neutral"]
        is_neutral = value is not None and neutral is not None and not is_traced(value) and value == neutral
        values[parameter.name] = None if is_neutral else value
    figure_db, peak_dbm = map(values.pop, _IN_WATTS)
    if given.noise_w is None:
        thermal_w = _THERMAL_NOISE_W_PER_HZ * given.bandwidth_hz
        values["noise_w"] = thermal_w if figure_db is None else thermal_w * 10 ** (figure_db / 10)
    if peak_dbm is not None:
        xp, is_bounded = namespace(peak_dbm), peak_dbm < np.inf
        # The inner `where` keeps NaN out of the gradient.
        values["peak_power_w"] = xp.where(is_bounded, 10 ** (xp.where(is_bounded, peak_dbm, 0) / 10 - 3), np.inf)
    return LinkParameters(**values)


def link_of(given: LinkParameters, gains: StateByUser, probabilities: PerState) -> Link:
    return link_over(
        _radio_of(in_one_form(given)), gains, probabilities, given.slot_s, given.peak_power_dbm is not None
    )


def with_link_parameters(target: T) -> T:
    """Spells out `**link` in a docstring, and in a function's signature."""
    lines = "\n".join(f"{each.name}: {each.metadata['meaning']}" for each in DECLARED)
    text = inspect.cleandoc(target.__doc__ or "")
    target.__doc__ = text.replace(f"    {_PLACEHOLDER}", textwrap.indent(lines, "    "))
    if inspect.isfunction(target):
        signature = inspect.signature(target)
        own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
        first = next(place for place, each in enumerate(own) if each.kind is each.KEYWORD_ONLY)
        declared = [each.replace(annotation=Any) for each in inspect.signature(LinkParameters).parameters.values()]
        target.__signature__ = signature.replace(parameters=[*own[:first], *declared, *own[first:]])  # type: ignore
    return target
