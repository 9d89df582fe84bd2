"""Real capacitor controllers: tuned on a sketch of the year, and judged on its exact replay."""
