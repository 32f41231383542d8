"""What a study of estimators found: each sample's losses, and the rows that sum them up."""

import dataclasses
import os
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hmoments_jax.core.display import Rows, Shown
from hmoments_jax.core.files import write_csv, write_file
from hmoments_jax.core.inputs import require_choice
from hmoments_jax.studies import latex
from hmoments_jax.studies.comparison import paired_prial

#: The figures of a row, each with the field of its standard error.
ERRORS = {"mean": "standard_error", "difference": "difference_error", "prial": "prial_error"}


class Cell(NamedTuple):
    design: str
    n: int
    p: int

    @property
    def name(self) -> str:
        return f"design={self.design},n={self.n},p={self.p}"


class StudyRow(NamedTuple):
    """One loss of one estimator in one cell. ``Study`` says what the fields mean."""

    design: str
    n: int
    p: int
    estimator: str
    loss: str
    mean: float
    standard_error: float
    baseline: str
    difference: float
    difference_error: float
    prial: float
    prial_error: float
    failures: int
    shrinkage_loss: str


class Figures(NamedTuple):
    """One figure of one loss, as a table or a plot shows it."""

    loss: str
    measure: str
    #: By the estimator's label and the cell: the figure and its standard error.
    entries: dict[str, dict[Cell, tuple[float, float]]]


def _mean_and_error(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count = np.float64(len(values))
    mean = values.sum(axis=0) / count
    return mean, np.sqrt(((values - mean) ** 2).sum(axis=0) / (count * (count - 1)))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Study(Shown):
    """The result of ``estimator_study``. It keeps every sample's losses, so nothing is run again.

    Attributes:
        values: For each (design, n, p), the losses L as (replications, losses, estimators).
        estimators, losses: The names along those two axes.
        baseline: The estimator with which the others are compared.

    Examples:
        >>> run = hm.studies.Runner(jax.random.key(0), replications=200)
        >>> estimators = {"sample": hm.coskewness, "half": lambda x: 0.5 * hm.coskewness(x)}
        >>> study = hm.studies.estimator_study(run, estimators, "gaussian", [10], [3])
        >>> print(round(study.against("half").rows[0].prial), study.values["gaussian", 10, 3].shape)
        -300 (200, 1, 2)
    """

    values: Mapping[Cell, np.ndarray]
    estimators: tuple[str, ...]
    losses: tuple[str, ...]
    baseline: str
    _shrinkage_losses: Mapping[Cell, Mapping[str, str]] = dataclasses.field(default_factory=dict)

    def against(self, baseline: str) -> "Study":
        """The same study with another baseline, for the paired errors of any two estimators."""
        require_choice(baseline, self.estimators, "estimator")
        return dataclasses.replace(self, baseline=baseline)

    def _rows_of(self, cell: Cell) -> Iterator[StudyRow]:
        usable = np.isfinite(self.values[cell]).all(axis=(1, 2))
        kept, failures = self.values[cell][usable].astype(float), int((~usable).sum())
        base = kept[..., [self.estimators.index(self.baseline)]]
        signed = (kept < 0).any(axis=0) | (base < 0).any(axis=0)
        with np.errstate(all="ignore"):  # too few samples, or a baseline without loss, give NaN
            prial = np.where(signed, np.nan, paired_prial(kept, base, np.float64(len(kept))))
            figures = np.stack([*_mean_and_error(kept), *_mean_and_error(kept - base), *prial], -1)
        for i, j in np.ndindex(figures.shape[:2]):
            name, own = self.estimators[j], figures[i, j].tolist()
            shrinkage = self._shrinkage_losses.get(cell, {}).get(name, "")
            fields = *cell, name, self.losses[i], *own[:2], self.baseline, *own[2:]
            yield StudyRow._make([*fields, failures, shrinkage])

    @property
    def rows(self) -> list[StudyRow]:
        """A named tuple for each cell, loss and estimator: ``pandas.DataFrame(rows)`` is tidy.

        Beside ``design``, ``n``, ``p``, ``estimator``, ``loss`` and ``baseline``, a row has:

        - ``mean``, E L, with its ``standard_error``.
        - ``difference``, E (L − L_baseline), with its paired ``difference_error``.
        - ``prial``, 100 (1 − E L / E L_baseline), with its paired ``prial_error``. Both are NaN
          for a loss that is ever negative.
        - ``failures``: how many samples of the cell are left out.
        - ``shrinkage_loss``: the ``loss`` of an estimator's ``Shrinkage``, or an empty string.
        """
        return Rows(row for cell in self.values for row in self._rows_of(cell))

    def _title(self) -> str:
        return f"Study(baseline={self.baseline!r})"

    def _shown(self) -> dict[str, Any]:
        columns = dict(zip(StudyRow._fields, zip(*self.rows, strict=True), strict=True))
        names = "design n p estimator loss mean standard_error prial prial_error failures"
        return {name: np.array(columns[name]) for name in names.split()}

    def _figures(self, loss: str | None, measure: str | None) -> Figures:
        """Labels name the shrinkage losses if these differ, as they then explain much of a gap."""
        loss = self.losses[0] if loss is None else loss
        require_choice(loss, self.losses, "loss")
        rows = [row for row in self.rows if row.loss == loss]
        if measure is None:
            defined = all(np.isfinite(row.prial) for row in rows)
            measure = "prial" if defined and len(self.estimators) > 1 else "mean"
        require_choice(measure, ERRORS, "measure")
        mixed = len({row.shrinkage_loss for row in rows} - {""}) > 1
        entries: dict[str, dict[Cell, tuple[float, float]]] = {}
        for row in rows:
            if measure == "mean" or row.estimator != self.baseline or len(self.estimators) == 1:
                note = f" ({row.shrinkage_loss})" if mixed and row.shrinkage_loss else ""
                pair = getattr(row, measure), getattr(row, ERRORS[measure])
                entries.setdefault(row.estimator + note, {})[Cell(*row[:3])] = pair
        return Figures(loss, measure, entries)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the rows. A name that a spreadsheet would run as a formula stays text."""
        write_csv(path, (row._asdict() for row in self.rows))

    def to_latex(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        loss: str | None = None,
        measure: str | None = None,
    ) -> str:
        """A ``tabular`` with a line for each cell and a column for each estimator.

        Standard errors are in parentheses, and names are escaped. It needs no LaTeX package.

        Args:
            path: A file to write it to as well.
            loss: Which to show, by default the first.
            measure: ``prial``, ``mean`` or ``difference``. By default the PRIAL, if there is one.
        """
        entries = self._figures(loss, measure).entries
        lines = [
            [latex.escaped(cell.design), str(cell.p), str(cell.n)]
            + [latex.with_error(*own[cell]) if cell in own else "" for own in entries.values()]
            for cell in self.values
        ]
        text = latex.tabular(["Design", "$p$", "$n$", *map(latex.escaped, entries)], lines)
        if path is not None:
            write_file(path, text)
        return text
