"""The differential table: one row for each contrast and each protein group or precursor measured in it."""

import pyarrow as pa

from ionlake.store.tables import CONTAMINANT, GENES, PROTEIN_GROUP, PROTEIN_NAMES, column

SIGNIFICANT = 0.05  # the q-value up to which summaries count a change

DIFFERENTIAL = pa.schema(
    [
        column("contrast", pa.string(), "`B/A` for B over A, or a term of the formula."),
        PROTEIN_GROUP,
        column("test", pa.string(), "The test that ran: `linear`, `empire` or `welch`."),
        column("log2_fold_change", pa.float64(), "The change in log2; for a number, with each unit.", nullable=True),
        column("p_value", pa.float64(), "Two-sided; null where the row was not tested.", nullable=True),
        column("q_value", pa.float64(), "Benjamini-Hochberg, over the contrast's tested rows.", nullable=True),
        column("log2_se", pa.float64(), "The standard error of the fold change.", nullable=True),
        column("log2_mean", pa.float64(), "The mean log2 quantity over the contrast's samples.", nullable=True),
        column("precursors", pa.int32(), "The most precursors behind any one of its quantities."),
        column("runs", pa.int32(), "The contrast's runs in which it was measured."),
        column("samples", pa.int32(), "The samples of B that have a usable quantity; for a number, all that do."),
        column("reference_samples", pa.int32(), "The samples of A that have a usable quantity.", nullable=True),
        column("reason", pa.string(), "Why the row was not tested; null where it was.", nullable=True),
        column("precursor", pa.string(), "The precursor, in a test of precursors; otherwise null.", nullable=True),
        GENES,
        PROTEIN_NAMES,
        CONTAMINANT,
    ]
)
