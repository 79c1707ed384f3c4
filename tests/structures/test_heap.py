import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mpi_backend.jit.policy import interpreted
from mpi_backend.structures import heap as heaps


@given(seed=st.integers(0, 2**32))
def test_heaps_that_share_arrays_agree_with_dictionaries(seed):
    rng, heap, models = np.random.default_rng(seed), heaps.empty_heap(np.array([30, 30])), [{}, {}]
    with interpreted():
        for item, key, action in rng.integers(0, [60, 20, 6], (200, 3)).tolist():
            which, model = item % 2, models[item % 2]
            if action == 0 and model:
                least = min(model.values())
                assert model.pop(heaps.pop(heap, which)) == least
            elif action == 1 and item in model:
                heaps.remove(heap, which, item)
                del model[item]
            else:
                lower = heaps.decrease_key if key <= model.get(item, key) else heaps.change_key
                first = heaps.insert if action == 2 and item not in model else lower
                (heaps.change_key if action == 3 else first)(heap, which, item, key)
                model[item] = key
            assert heap.size[which] == len(model)
            if model:
                assert heaps.min_key(heap, which) == min(model.values())
                assert model[heaps.min_item(heap, which)] == min(model.values())
