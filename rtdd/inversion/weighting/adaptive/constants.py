"""Every number in the default's statistics that is not estimated from the data.

Each has its derivation, or else its effect in brackets: by how much halving it and doubling it change the geometric
mean of the relative errors, on 40 fresh draws of `benchmarks/robustness.py --vary`.
None has a unit, unless its name says so.
"""

# What is assumed of the noise until the data say otherwise

VARIANCE_RATIO = 6.0
"""From one Gaussian of the mixture to the next; the fourth, for blunders, is two such steps wider. [+1.4%, +0.8%]"""
PRIOR_SHARES = (0.6, 0.3, 0.07, 0.03)
"""Of the four Gaussians: close to Laplace's distribution, with 3% of blunders. They count as `PRIOR_DATA` data."""
PRIOR_DATA = 10.0
"""How many data an assumption is worth, where a share is estimated. [+0.1%, +0.1%]"""
PRIOR_LEVEL = 2.0
"""The same for a variance. Two degrees of freedom are the fewest that give a guess any say. [−0.1%, −0.1%]"""
PRIOR_PICKS = {"cluster": 5.0, "class": 10.0, "station": 20.0, "event": 40.0}
"""The same for a group's factor. n picks allow for factors that scatter by √(2/n): 60% for clusters, 20% for events.
[−0.1%, +0.3%]"""
GUESSED_NOISE = 0.005
"""Of a pick, as a share of the travel time: 20 ms at 25 km. [+0.3%, 0%]"""
CORRELATION_GAIN = 5.0
"""How many times as precise as picks correlation times are guessed to be. [0%, +0.1%]"""
LEAST_OF_GUESS = 0.02
"""Their noise is not estimated below this share of the guess, for few of them can always be fitted exactly.
[0%, +0.1%]"""
FINEST_SHARE = 1e-7
"""Of a travel time, the least noise of picks. This is the precision of the single floats that hold lags."""
COPY_NOISE = 10.0
"""A pick that was copied from a template has this many times the usual noise, and so 1% of the weight."""
USUAL_SPEED_KM_S = 5.0
"""Of P. It only turns distances into times for the guesses above, in a catalog that has no picks."""

# The model's error

MODEL_ERROR = 0.05
"""Of a borrowed model's travel times, until the residuals say more. [−0.7%, −0.4%]"""
ABSORBED_ERROR = 2.0
"""The model's error is this many times what stations' mean residuals show, for a location absorbs the rest.
[0%, +0.2%]"""
LEAST_REACH = 2.0
"""The taper's reach is at least this many times the median separation, which leaves that pair 4/9. [−0.8%, +0.1%]"""
RAY_SHARE = 0.13
"""How much of its error a ray shares with one that leaves the source in the same direction. [−0.1%, −0.3%]

Without it, real networks with many far stations do worse: Calaveras by 4%, and Parkfield by 2%.
"""
BLUR = 2.0
"""Times in layers are averaged over this many of the depth's sigmas above and below, its 95% interval. [+0.2%, 0%]"""
ROUGH_BLUR = 0.5
"""And over at least this share of how far the model's error, as correlation times show it, can move an event.
[0%, 0%]"""
FARTHEST_FLOAT = 0.1
"""Of the distance to the stations: about how far a cluster may sink or rise while it is solved. [−0.3%, +0.9%]"""

# The starting locations

START_SHARE = 0.5
"""A start counts as this share of a measurement, since it often owes something to the same picks. [+2.5%, −0.5%]"""
FAR_SHARE = 0.1
"""Of that again, for a start against its whole cluster and not its neighbours. [+0.1%, +0.1%]

Far apart, starts share biases and so do not average out. But without it the model's error would bend long faults.
"""
EARLY_SHARE = 0.01
"""Of that again, in a dense swarm's first steps. It changes the way to the answer, and not what is minimised.

The starts' scatter is learnt from the moves. Where neighbours share their starts' errors, it first
seems far too small. A full pull would then stop the very moves that show its true size.
"""
START_FREEDOM = 4.0
"""Of the Student's t by which starts scatter: the fewest whole degrees that keep its variance within twice scale²."""
DEPTH_TO_EPICENTRE = 2.0
"""The guessed ratio of their errors, which is that of a network on the surface. [−0.4%, −0.3%]"""
DEPENDENT_START = 10.0
"""A start that was located from the same picks has at least this many times their variance. [+0.5%, −0.4%]"""
START_BIAS = 0.3
"""The error that all rough starts share, as a share of their scatter. [−0.2%, 0%]"""
CAUTION = 4.0
"""For errors alone: starts are taken to have at least this many times the variance that the data leave."""
ROUGH_SHARE = 0.05
"""Of the distance to the stations. If most starts are farther off, all events are located first. [−0.7%, +0.2%]

A ray's direction is then 3° off, and its travel time is no longer linear in the move to within the picks' noise.
"""
LOST_SHARE = 0.2
"""One start that is this far off is located first even among good ones, since it is out of its neighbours' reach.
[−0.3%, −0.1%]"""
USUAL_DEPTH_KM = 10.0
"""Where the search for an unknown depth begins, as in most locators; in a small network, less. [−0.5%, −0.2%]"""

# Decisions

SIGNIFICANT = 3.0
"""Standard errors. Chance gives as much once in 370 times."""
CERTAIN = 4.0
"""Standard errors at which the input is overruled. Chance gives as much, on one side, once in 30,000 times."""
SETTLED_STEP = 0.05
"""Of the errors: the median step against the neighbours at the end. It would add 0.25% to the variance.
[−0.4%, −0.1%]"""
SETTLED_NOISE = 0.02
"""The change of a noise level at the end, which is about its standard error for a thousand picks. [−0.2%, 0%]"""
SAMPLE_SIZE = 20_000
"""Of data from which a noise level is estimated. That gives it to 0.5%."""
WANDER_SAMPLES = 16
"""Random solutions for the errors of correlated events. They give that part of an error to 18%."""
