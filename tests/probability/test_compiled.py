import numpy as np

from upstate.probability import compiled, elementary, level_filter


def test_the_cache_is_keyed_on_what_a_loop_takes_from_other_files(monkeypatch):
    def key():
        return compiled.fingerprint(vars(level_filter)["_scores"])

    keys = [key(), key()]
    monkeypatch.setattr(level_filter, "normal_tail", elementary.exp)
    keys.append(key())
    monkeypatch.setattr(level_filter, "LOG_ROOT_TWO_PI", np.pi)
    assert keys[0] == keys[1] and len({*keys, key()}) == 3
