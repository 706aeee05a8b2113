"""Scores of log2 quantities against known answers. A matrix has a row for each precursor or protein group."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

SHARES_KEPT = (1.0, 0.75, 0.5, 0.25)


@dataclass(frozen=True)
class Answers:
    a: list[str]  # the runs of the first condition
    b: list[str]
    change: "pd.Series[float]"  # the true log2 of B over A, by row

    def fold_changes(self, values: pd.DataFrame) -> "pd.Series[float]":
        return values[self.b].mean(axis=1) - values[self.a].mean(axis=1)

    def replicate_differences(self, values: pd.DataFrame, sign: int = -1) -> pd.DataFrame:
        pairs = [pair for runs in (self.a, self.b) for pair in combinations(runs, 2)]
        return pd.concat([values[one] + sign * values[other] for one, other in pairs], axis=1)


def side_by_side(methods: dict[str, pd.DataFrame], answers: Answers) -> dict[str, pd.DataFrame]:
    """Keep the cells that all methods have, in rows with two of each condition, and centre on the unchanged rows."""
    aligned = {
        name: each.reindex(answers.change.index, columns=answers.a + answers.b) for name, each in methods.items()
    }
    shared = next(iter(aligned.values())).notna() & np.all([each.notna() for each in aligned.values()], axis=0)
    rows = (shared[answers.a].sum(axis=1) > 1) & (shared[answers.b].sum(axis=1) > 1)
    kept = {name: each.where(shared)[rows] for name, each in aligned.items()}
    anchors = {name: each[answers.change[rows] == 0].dropna() for name, each in kept.items()}
    return {name: kept[name] - each.sub(each.mean(axis=1), axis=0).median() for name, each in anchors.items()}


def real_scores(values: pd.DataFrame, answers: Answers) -> dict[str, float]:
    """Medians, since a few identifications are wrong. Nominal ratios are not exact, so scatter is about the species."""
    variance = (values[answers.a].var(axis=1) + values[answers.b].var(axis=1)) / 2
    scores = {"replicate SD": (variance**0.5).median()}
    found, true = answers.fold_changes(values), answers.change[values.index]
    if (true == -1).any():
        yeast = found[true == -1].median()
        scatter = (found - found.groupby(true).transform("median")).abs().median()
        scores |= {"ratio scatter": scatter / -yeast, "yeast change": yeast}
    return scores


def simulated_scores(values: pd.DataFrame, answers: Answers) -> dict[str, float]:
    found, true = answers.fold_changes(values), answers.change[values.index]
    error, changed = (found - true).abs(), true != 0
    return {
        "changed": error[changed].mean(),
        "unchanged": error[~changed].mean(),
        "recovered": (found / true)[changed].median(),
    }


def coverage(values: pd.DataFrame, sds: pd.DataFrame, answers: Answers) -> dict[str, float]:
    """The percentage of replicate differences within their 95% interval: of all, and by thirds of intensity."""
    z = answers.replicate_differences(values).abs() / answers.replicate_differences(sds**2, sign=1) ** 0.5
    thirds = pd.qcut(values.mean(axis=1)[z.notna().any(axis=1)], 3, labels=["weak", "middle", "strong"])
    parts = {"all": z} | {name: z.loc[thirds.index[thirds == name]] for name in thirds.cat.categories}
    return {name: 100 * (part <= 1.96).sum().sum() / part.count().sum() for name, part in parts.items()}


def error_by_share_kept(values: pd.DataFrame, quality: pd.DataFrame, answers: Answers) -> dict[str, float]:
    """The mean absolute replicate difference among the values of the highest quality."""
    rank = quality.reindex_like(values).where(values.notna())
    errors = {}
    for share in SHARES_KEPT:
        kept = values.where(rank >= np.nanquantile(rank, 1 - share))
        errors[f"{share:.0%}"] = float(np.nanmean(answers.replicate_differences(kept).abs()))
    return errors
