"""Draw docs/plan.png, the README's picture: the plan for the paper's 69-bus feeder.

Run it from anywhere: python experiments/readme_picture.py
"""

from pathlib import Path

from matplotlib.figure import Figure

import jaxcap
from jaxcap.io.examples import example_study
from jaxcap.report import plot_feeder, plot_voltages

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "plan.png"


def main() -> None:
    feeder = jaxcap.read_feeder("baran-wu-69")
    plan = jaxcap.place(feeder, example_study("baran-wu-69"))
    figure = Figure(figsize=(8, 5.4), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=(4, 3))
    plot_feeder(feeder, plan, ax=top.add_subplot())
    plot_voltages(plan, feeder, ax=bottom.add_subplot())
    figure.savefig(PICTURE, dpi=130)


if __name__ == "__main__":
    main()
