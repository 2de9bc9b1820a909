"""The physical state in a checkpoint of format 1, which held only the engine's arrays.

The numbers here describe those files. They do not follow the engine.
"""

import numpy as np

from aim_agents.running.backends import State
from aim_agents.running.plans import Arrays

_PLUS, _MINUS = 4, 4 * (2**30 + 100153)  # a site's word is n₊·_PLUS + n₋·_MINUS
_SITE_CLOCKS = 1
_IN_HOP, _IN_SWEEP = 1, 2  # of `paused`. From _IN_SWEEP up, it counts the sites that are done.


def physical_state(saved: Arrays) -> State:
    """Of the fast back end's replicas."""
    replicas, words = saved["replicas"], saved["words"][:, 1:-1]
    minus, rest = np.divmod(words, _MINUS)
    paused = np.where(replicas["algorithm"] == _SITE_CLOCKS, replicas["paused"], -1)
    now = np.where(paused >= _IN_SWEEP, replicas["left"], replicas["now"])
    behind, hop = np.zeros(words.shape), np.full((len(words), 3), -1.0)
    for k in np.flatnonzero(paused >= 0):
        rest_of_ring = slice(max(0, paused[k] - _IN_SWEEP), None)
        due = saved["clocks"][k, rest_of_ring].view(float)
        behind[k, rest_of_ring] = np.maximum(now[k] - due, 0)
        if paused[k] == _IN_HOP:
            particle, bits = replicas["hop"][k]
            hop[k] = saved["positions"][k, particle], bits & 1, bits.view(float)
    return State(
        counts=np.stack([rest // _PLUS, minus], axis=1),
        frame=np.maximum(replicas["frame"], 0),
        left=replicas["left"] - now,
        behind=behind,
        hop=hop,
        restarts=np.zeros(len(words), np.int64),
        steps=np.zeros(len(words), np.int64),
    )
