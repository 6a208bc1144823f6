"""Models whose rates are periodic in time: their R0, and the cycles that they settle on."""
