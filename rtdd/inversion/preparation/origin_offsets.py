"""Correlation times that were counted from other origin times than the picks were.

That happens whenever dt.cc was made for an earlier edition of a catalog. It does not change what either kind of data
says of the places, but one origin time cannot suit both.
"""

import numpy as np

from rtdd.catalog.links import Links
from rtdd.inversion.medians import MAD_PER_SIGMA, group_medians
from rtdd.inversion.weighting.adaptive import constants, noise
from rtdd.support.arrays import Array, Floats, Index, Mask, Singles, run_numbers


def origin_offsets_s(links: Links, lag_s: Singles, telling: Mask, event_count: int) -> Floats | None:
    """For each event, what all of its lags have in common; None if that is no more than the picks' noise explains.

    `telling` are the correlation times that have both of their picks.
    """
    pair, own_s = run_numbers(links.start)[telling], lag_s[telling].astype(float)
    rows = noise.even_sample(np.diff(pair) == 0)
    if len(rows) < 2 * constants.PRIOR_DATA:
        return None
    sizes = np.bincount(pair, minlength=len(links.event1))
    median_s, known = group_medians(pair, own_s, len(sizes)), sizes > 0
    # The median of n values has π/2n times their variance, and a difference of two has twice that variance.
    expected_s = noise.robust_sigma(own_s[rows + 1] - own_s[rows]) * np.sqrt(np.pi / 4 / sizes[known])
    if not np.median(np.abs(median_s[known]) - constants.SIGNIFICANT * MAD_PER_SIGMA * expected_s) > 0:
        return None
    return _from_differences(links.event1[known], links.event2[known], median_s[known], sizes[known], event_count)


def _from_differences(first: Index, second: Index, difference: Floats, weight: Array, count: int) -> Floats:
    """The smallest values that have these differences, in least squares."""
    from scipy import sparse
    from scipy.sparse.linalg import lsmr

    root, rows = np.sqrt(weight), np.tile(np.arange(len(first)), 2)
    matrix = sparse.csr_array((np.append(root, -root), (rows, np.append(first, second))), (len(first), count))
    return lsmr(matrix, root * difference, atol=1e-6, btol=1e-6)[0]
