"""The one fit of a law with memory, to observations from any source.

`responses` says what modes give for an observation, `model` lays out their parameters, `posterior`
does the least squares, and `selection` chooses the number of modes and their model. A source is a
subclass of `FitProblem` that brings its noise model, its prior and its starting values. That of MD
is `sample_problem`, and those of instruments are in `fit.spectrum` and `fit.rheometry`.
"""
