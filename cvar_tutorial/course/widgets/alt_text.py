"""Words that stand in for a picture, for readers who cannot see it."""

from matplotlib.figure import Figure


def describe(figure: Figure) -> str:
    """The title, then the figure's label, or else what its panels are called."""
    panels = (
        ax.get_title() or " against ".join(filter(None, [ax.get_ylabel(), ax.get_xlabel()]))
        for ax in figure.axes
    )
    rest = str(figure.get_label()) or "; ".join(dict.fromkeys(filter(None, panels)))
    return " ".join(". ".join(filter(None, [figure.get_suptitle(), rest])).split())
