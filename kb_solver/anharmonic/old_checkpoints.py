"""Reads the past in a checkpoint of format 2.

That has every column of the leads, with its ``weights`` in their sums, and the three matrices of
each past in full, multiplied by the weights of the integral over s.
"""

import numpy as np

from junction.numerics.arrays import Array
from kb_solver.two_time.panel import NODES


def from_format_2(arrays: dict[str, Array], leads: int, width: int) -> dict[str, Array]:
    nodes, weights = arrays["nodes"], arrays["weights"].view(float)
    weights = weights.reshape(-1, NODES, weights.shape[1])

    def summed(values: Array) -> Array:
        by_node = values.reshape(*values.shape[:2], len(weights), leads, NODES)
        sums: Array = np.tensordot(by_node, weights, ((2, 4), (0, 1)))
        return sums.reshape(*values.shape[:2], leads * weights.shape[2])

    past, of_leads = (
        arrays["terms.past"] / nodes[1, :, None],
        summed(arrays["leads.past"]) / nodes[1, :, None],
    )
    panels = [slice(n, n + width) for n in range(0, nodes.shape[1], width)]
    return {
        "mean": arrays["mean"],
        "sums": summed(arrays["leads.states"]),
        "packed": np.tril(past[0]) + np.triu(past[2], 1),
        "states": np.array([arrays["terms.states"][..., panel] for panel in panels]),
        "nodes": np.array([nodes[:, panel] for panel in panels]),
        "within": np.array([past[:, panel, panel] for panel in panels]),
        "of_leads": np.array([of_leads[:, panel] for panel in panels]),
    }
