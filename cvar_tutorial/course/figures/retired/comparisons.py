"""Figures that only the chapters 08 and 10 of earlier releases show."""

from matplotlib.figure import Figure

from ....plotting import GREY, NAMES, described, panels
from ....study.curves import draw_medians
from ....study.figures import conditions_of, runs_by_method
from ....study.plan import BETAS, KAPPAS
from ...results.loading import shipped


@described
def by_level(x: str, y: str) -> Figure:
    """The paper's study with one panel for each conductivity and level."""
    summary = shipped("paper")
    figure, axes = panels(conditions_of(summary), len(BETAS), len(KAPPAS))
    for row, kappa in zip(axes.reshape(len(KAPPAS), -1), KAPPAS, strict=True):
        for ax in row[1:]:
            ax.sharey(row[0])
        for ax, beta in zip(row, BETAS, strict=True):
            draw_medians(ax, runs_by_method(summary.where(kappa=kappa, beta=beta)), x, y)
            ax.set_title(f"{NAMES[kappa]}, β = {beta}")
            if x == "solves":
                ax.set_xticks([1e2, 1e4, 1e6])
        for ax in row[1:]:
            ax.set_ylabel("")
        row[0].legend()
    return figure


@described
def savings() -> Figure:
    """Error against solves at three levels. The control variate is the first to reach the error
    that Algorithm 2 has after a million solves."""
    figure, axes = panels("κ₂ at full scale: medians over seeds", columns=3)
    summary = shipped("paper") + shipped("savings") + shipped("control_variate")
    for ax, beta in zip(axes, (0.5, 0.95, 0.99), strict=True):
        entries = runs_by_method(summary.where(kappa="kappa2", beta=beta))
        draw_medians(ax, entries, "solves", "error", band=False)
        ax.axhline(entries["importance"].final("error"), color=GREY, ls=":", lw=1)
        ax.set(xlim=(30, 1.3e6), ylim=(4e-4, 1.2), title=f"β = {beta}", xticks=[1e2, 1e4, 1e6])
        ax.legend(loc="lower left")
    for ax in axes[1:]:
        ax.set_ylabel("")
    return figure
