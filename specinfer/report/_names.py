"""The choices of the figures and exports, apart from their code so that `--help` stays quick."""

STAR_FIGURES = (
    "fit",
    "continuum",
    "covariance",
    "residuals",
    "corner",
    "trace",
    "autocorrelation",
    "acceptance",
)
EMULATOR_FIGURES = ("eigenspectra", "weights", "cross-validation")
TABLES = ("stars", "lines", "mask", "line-list")
