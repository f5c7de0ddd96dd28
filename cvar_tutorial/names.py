"""What tables and figures call each method and each conductivity."""

NAMES = {
    "plain": "Algorithm 1",
    "importance": "Algorithm 2",
    "recycled": "Algorithm 2, recycled",
    "gradient-weighted": "gradient-weighted",
    "control-variate": "control variate",
    "learned": "learned",
    "fixed": "fixed sample, random",
    "sobol": "fixed sample, Sobol",
    "solve": "ct.solve",
    "kappa1": "κ₁",
    "kappa2": "κ₂",
    "patchwork": "patchwork",
}
