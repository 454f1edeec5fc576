"""Every number in the solving of a model that the data do not choose. R is the usual distance to a station.

They are chosen from what crusts and networks are usually like. Their effects have not been measured one by one.
"""

MOST_EVENTS = 2500
"""In the subset on which the model is solved, so that the cost does not grow with the catalog."""
MOST_ARRIVALS = 80_000
"""The same, for networks in which an event has many picks."""
GROUP_SIZE = 32
"""Neighbouring events whose times are differenced against each other."""
LEAST_PICKS = 6
"""Of an event in the subset. Four would only locate it."""
FEWEST_EVENTS = 20
"""With fewer such events, no model is solved."""

SPACING_SHARE = 1 / 8
"""The finest spacing of the nodes in x and y, as a share of R. That is about half the distance between stations."""
FLATNESS = 2.5
"""Rock changes this many times faster with depth than sideways."""
MOST_NODES = 40
"""Evenly spaced, along one axis."""
WIDENING = 1.4
"""From one cell to the next, beyond the events."""

PROFILE_SIGMA = (0.12, 0.04)
"""How far the starting model's P slowness and Vp/Vs may be off at a depth, as shares of them."""
PROFILE_LENGTH = 0.2
"""The depth range over which those errors are alike, as a share of R."""
TERM_SIGMA = 0.015
"""Of a station's P term, as a share of the usual travel time: 60 ms at 20 km."""
GRIDS = ((2, 0.015), (2, 0.04), (1, 0.04), (1, 0.1))
"""The grids that are tried in turn: their spacing in units of the finest, and the size of their P anomalies."""
RATIO_SHARE = 0.6
"""Anomalies in Vp/Vs are this share of those."""
ANOMALY_LENGTH = 0.5
"""The distance over which anomalies are alike, as a share of R."""

HELD_OUT = 0.07
"""The share of picks that is held out singly, and again the share that is held out for a whole group at a station."""
SIGNIFICANT = 3.0
"""Standard errors by which a richer model must improve the held-out data."""
CAUCHY = 2.0
"""A residual of this many robust sigmas has half the weight."""
LARGEST_CHANGE = 0.15
"""Of a velocity in one step, as a share of it."""
SAMPLES = 8
"""Random models for the uncertainties. They give an error to 25%, and better where nodes or axes are pooled."""
UNCORRECTED = 0.4
"""The share of the last stage's correction of the hypocentres that is added to their absolute errors.

This is calibrated on synthetic crusts, and not derived. Without it the errors are often too small.
"""
MOST_STEPS = 45
"""Of conjugate gradients in one iteration. The next iteration makes up for what is left."""
LEAST_DIFFERENCE_GAIN = -2.0
"""Standard errors by which a richer model's held-out differences may seem worse, as chance often makes them."""
LEAST_APERTURE = 0.2
"""The radius of the events, as a share of R. In a smaller cluster the rays to a station part by under two cells,
so that velocities cannot be told from the station's term and the cluster's position."""
FIRST_NOISE = 0.02
"""Of a P pick before the first step, as a share of the travel time. It is too much, so that no good pick is lost."""
START_BIAS = 0.03
"""How far the listed epicentres are off as a whole, as a share of R. For depths it is twice that."""
START_SMOOTHING = 1.5
"""The standard deviation, in nodes, of the Gaussian with which the given model's steps are smoothed."""
