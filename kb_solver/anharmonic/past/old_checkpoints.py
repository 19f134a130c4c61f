"""Reads the past in checkpoints of the formats 2 and 3, which hold it uncompressed.

Format 3 has it panel by panel. Its states begin with one row for each of the terms' nodes, and its
sums are ordered like ``PastArrays.of_leads``. Format 2 has every column of the leads, with its
``weights`` in their sums, and the three matrices of each past in full, multiplied by the weights of
the integral over s.
"""

import numpy as np

from junction.numerics.arrays import Array
from kb_solver.anharmonic.past.stored import PastArrays
from kb_solver.two_time.panel import NODES


def upgraded(
    arrays: dict[str, Array], leads: int, exponentials: int, width: int
) -> tuple[Array, dict[str, Array]]:
    """Return the ``states`` and the ``further`` arrays of the present format."""
    if "packed" not in arrays:
        arrays = _from_format_2(arrays, leads, width)
    sums = arrays["sums"][:, width:]
    sums = sums.reshape(*sums.shape[:2], leads, -1, exponentials, 2).transpose(3, 0, 2, 1, 5, 4)
    further = {"mean": arrays["mean"][None, width:]}
    if arrays["nodes"].size:
        packed, (panels, _, span) = arrays["packed"], arrays["nodes"].shape
        even, odd = np.tril(packed), np.triu(packed, 1)
        near = np.array([even + even.T, odd.T, odd])
        for number in range(panels):
            own = slice(number * span, (number + 1) * span)
            near[:, own, own] = arrays["within"][number]
        nodes, states = (np.concatenate(arrays[name], axis=-1) for name in ("nodes", "states"))
        past = PastArrays(
            nodes, states[:, width:], near, np.concatenate(arrays["of_leads"], axis=1)
        )
        further |= past._asdict() | {"stored_nodes": np.array(span * NODES // width)}
    return sums.reshape(len(sums), 2 * leads, -1, 2 * exponentials), further


def _from_format_2(arrays: dict[str, Array], leads: int, width: int) -> dict[str, Array]:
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
