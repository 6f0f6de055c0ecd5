"""Orders the sites so that each cluster, block and region of the tree is compact."""

import numpy as np

from hmc_cli.machine.jit import Array, compact, inlined
from hmc_cli.machine.simd import CLUSTER
from hmc_cli.neighbours.cell import edges
from hmc_cli.neighbours.tree import BLOCK, REGION

_SLOT_BITS = 31
_SLOT_MASK = 2**_SLOT_BITS - 1


@inlined
def _coordinate(grid: Array, key: int, axis: int) -> int:
    slot = key & _SLOT_MASK
    return int(np.uint32(grid[slot >> 2, axis, slot & 3]))


@compact
def select(keys: Array, start: int, stop: int, cut: int) -> None:
    """Quickselect, without unpredictable branches: leave the smallest keys before `cut`."""
    while start < cut < stop:
        middle, last = (start + stop) // 2, stop - 1
        a, b, c = keys[start], keys[middle], keys[last]
        pivot = max(min(a, b), min(max(a, b), c))
        keys[start if pivot == a else middle if pivot == b else last] = c
        boundary = np.uint64(start)
        for k in range(np.uint64(start), np.uint64(last)):
            key = keys[k]
            keys[k] = keys[boundary]
            keys[boundary] = key
            boundary += np.uint64(key < pivot)
        keys[last] = keys[boundary]
        keys[boundary] = pivot
        split = int(np.int64(boundary))
        start, stop = (split + 1, stop) if split < cut else (start, split)


@compact
def _bisect(keys: Array, grid: Array, box: Array, start: int, stop: int) -> int:
    """Halve a range across its longest side, between two whole nodes of the tree, and return the cut."""
    longest, chosen, lengths = -1.0, 0, edges(box)
    stride = 1 + (stop - start) // 32  # A sample shows which side is longest.
    for axis in range(3):
        low, high = 2**32, 0
        for k in range(start, stop, stride):
            coordinate = _coordinate(grid, keys[k], axis)
            low, high = min(low, coordinate), max(high, coordinate)
        if (high - low) * lengths[axis] > longest:
            longest, chosen = (high - low) * lengths[axis], axis
    for k in range(start, stop):
        keys[k] = (_coordinate(grid, keys[k], chosen) << _SLOT_BITS) | (keys[k] & _SLOT_MASK)
    node = REGION if stop - start > REGION else BLOCK if stop - start > BLOCK else CLUSTER
    cut = start + node * ((stop - start + node - 1) // node // 2)
    select(keys, start, stop, cut)
    return cut


@compact
def split_down_to(
    leaf: int, keys: Array, grid: Array, box: Array, start: int, stop: int, stack: Array
) -> None:
    """Order `keys[start:stop]`, whose low bits are slots of `grid`, as the leaves of a k-d tree."""
    stack[0], depth = stop, 0
    while depth >= 0:
        if stack[depth] - start <= leaf:
            start = stack[depth]
            depth -= 1
        else:
            stack[depth + 1] = _bisect(keys, grid, box, start, stack[depth])
            depth += 1


@compact
def apply_order(keys: Array, order: Array) -> None:
    """Rearrange `order` as `keys` now lists its slots."""
    for slot in range(len(keys)):
        old = keys[slot] & _SLOT_MASK
        keys[slot] = order[old >> 2, old & 3]
    for slot in range(order.size):
        order[slot >> 2, slot & 3] = keys[min(slot, len(keys) - 1)]
