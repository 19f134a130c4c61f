"""Figure 11: the flow from cold to hot fades as the switch slows."""

from comparison.studies.models.switching import switching_study
from comparison.studies.paper.claims import switching_claims
from figures.drawing import Drawing
from figures.plots import style


def draw() -> Drawing:
    results = switching_study()
    figure, axes = style.panels(1, 2, (7.0, 3.0))
    columns = {"time": results[0].times}
    for number, (duration, result) in enumerate(results.items()):
        label = f"$t_s = {duration:g}$" if duration else "sudden"
        for panel, (j, k) in zip(axes, ((0, 1), (1, 2)), strict=True):
            columns[f"current_{j}_{k}_duration_{duration:g}"] = current = result.current(j, k)
            panel.plot(result.times, current, linestyle=style.DASHES[number % 4], label=label)
    for panel, title, bond in zip(
        axes, ("(a) first bond", "(b) middle bond"), ("12", "23"), strict=True
    ):
        panel.axhline(0, color=style.BLACK, linewidth=0.6)
        panel.set(title=title, xlabel=style.TIME, ylabel=f"current $J_{{{bond}}}$ {style.POWER}")
    style.shared_legend(figure, axes[0])
    return Drawing(
        figure,
        "Case 6(a) with T_L = 1.1 and T_R = 1, from Full, with both contacts switched by "
        "1 − exp(−(t/t_s)²). A negative current flows from cold to hot.",
        columns,
        switching_claims(results),
    )
