"""What is chosen of a folder for a figure or a table. It takes no lock, so a running sweep can be looked at."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mvvjax.io.text import value_text
from mvvjax.methods.table import REFERENCE_METHOD
from mvvjax.model.errors import InputError, check_choice
from mvvjax.model.objective import Objective
from mvvjax.plots.distribution import distribution_figure
from mvvjax.plots.latex import latex_table
from mvvjax.plots.look import Look
from mvvjax.plots.quantities import QUANTITIES, PlottedQuantity, Summary, quantity_for
from mvvjax.plots.sweep import others_in, sweep_figure
from mvvjax.sweeps.chunks import Chunks
from mvvjax.sweeps.definition import full_key
from mvvjax.sweeps.identity import restored
from mvvjax.sweeps.manifest import existing_manifest, spec_of
from mvvjax.sweeps.summary import summarise
from mvvjax.sweeps.tables import SUMMARY_NAME, read_summary
from mvvjax.sweeps.values import COMMON, DRAW_CHOICES, OWN, THROUGHOUT, Extent, values_by_point

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OVER = {OWN: "", COMMON: "all methods answer", THROUGHOUT: "all methods answer at every point"}


class Chosen:
    def __init__(self, folder: Path, methods: Any = None, at: Any = None, draws: str = OWN) -> None:
        manifest = existing_manifest(folder)
        self._folder, self.spec = folder, spec_of(manifest)
        check_choice("draws", draws, DRAW_CHOICES)
        self.vary = self.spec.vary | (fixed := self._fixed({} if at is None else at))
        points = [place for place, own in enumerate(self.spec.grid) if all(own[key] in fixed[key] for key in fixed)]
        self._extent = Extent(points, self.spec.methods if methods is None else self._listed(methods), draws)
        self._names_methods, self.over = methods is not None, _OVER[draws]
        self._manifest, self._chunks = manifest, Chunks(folder, manifest)
        if self._chunks:
            self.summary = summarise(folder, self.spec, manifest, self._chunks, self._extent)
        else:
            self.summary = self._copied_summary()

    def figure(self, name: Any, look: Look, x: Any, is_distribution: bool) -> "Figure":
        quantity, summary = self._shown(name, look)
        if not is_distribution:
            return sweep_figure(quantity, self.vary, summary, look, None if x is None else self._key("x", x), self.over)
        if x is not None:
            raise InputError("x: a distribution has the quantity on that axis; choose its point with at")
        if name == "unanswered":
            raise InputError("quantity: unanswered is a share of the draws, and has no distribution")
        self._need_chunks("distribution")
        values = {}
        for point, blocks in values_by_point(self._folder, self.spec, self._manifest, self._chunks, self._extent):
            own = [{method: each[1][quantity.column] for method, each in block.items()} for block in blocks]
            values[point] = {method: np.concatenate([each[method] for each in own]) for method in self._extent.methods}
        return distribution_figure(quantity, self.vary, summary, values, look, self.over)

    def table(self, name: Any, look: Look) -> str:
        return latex_table(*self._shown(name, look), self.vary, look.labels, self.over)

    def _shown(self, name: Any, look: Look) -> tuple[PlottedQuantity, Summary]:
        check_choice("quantity", name := self.spec.objective if name is None else name, QUANTITIES)
        for method in look.labels:
            check_choice("labels", method, self.spec.methods)
        if name == "excess" and "excess_mean" not in self.summary[0]:
            raise InputError(f"quantity: excess needs the rows of {REFERENCE_METHOD}, which this folder lacks")
        if name == Objective.UTILITY and self.spec.objective != name:
            raise InputError("quantity: this sweep's objective is energy, so it has no utility")
        quantity, summary = quantity_for(name, self.spec.objective, look.labels), self.summary
        if self.over and not any(row["energy_j_draws"] for row in summary):
            raise InputError(f"draws: there is none that {self.over}; choose fewer methods or points")
        is_lacking = all(math.isnan(quantity.read(row)[0]) for row in summary)
        if is_lacking and name != "excess" and any(row["energy_j_draws"] for row in summary):
            raise InputError(f"quantity: these rows were stored without {name}; run the sweep into a new folder")
        if name == "excess" and not self._names_methods:
            summary = others_in(summary) or summary
        return quantity, summary

    def _copied_summary(self) -> Summary:
        if not (self._folder / SUMMARY_NAME).exists():
            raise InputError(f"{self._folder}: holds no finished draws yet")
        if self._extent.draws != OWN:
            self._need_chunks("draws")
        rows = {(row["point"], row["method"]): row for row in read_summary(self._folder, self.spec)}
        return [rows[point, method] for point in self._extent.points for method in self._extent.methods]

    def _need_chunks(self, key: str) -> None:
        if not self._chunks:
            raise InputError(f"{key}: needs each draw's row, and {self._folder} was copied without its chunks")

    def _listed(self, methods: Any) -> list[str]:
        listed = [methods] if isinstance(methods, str) else methods
        if not isinstance(listed, list | tuple) or not listed:
            raise InputError(f"methods: must be a list of one name or more, not {methods!r:.60}")
        for method in listed:
            check_choice("methods", method, self.spec.methods)
        return list(dict.fromkeys(listed))

    def _key(self, argument: str, given: Any) -> str:
        if not self.spec.vary:
            raise InputError(f"{argument}: this sweep varies no key")
        known = {full_key(key): key for key in self.spec.vary}
        key = known.get(full_key(given.strip().lower()), given) if isinstance(given, str) else given
        check_choice(argument, key, self.spec.vary)
        return key

    def _fixed(self, at: Any) -> dict[str, list[Any]]:
        if not isinstance(at, Mapping):
            raise InputError(f"at: must be a dictionary from varied keys to one value each, not {type(at).__name__}")
        fixed = {}
        for given, value in at.items():
            key, value = self._key("at", given), value.tolist() if hasattr(value, "tolist") else value
            fixed[key] = [each for each in self.spec.vary[key] if restored({key: each})[key] == value]
            if not fixed[key]:
                raise InputError(f"at: {key} takes {value_text(self.spec.vary[key]):.200}, and not {value!r:.60}")
        return fixed
