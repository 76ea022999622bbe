"""A model's files: its configuration is obeyed, and an error names the true cause. Nothing is downloaded."""

import errno
import json
from types import SimpleNamespace

import numpy as np
import pytest

import jaxalign as ja

hub = pytest.importorskip("huggingface_hub")
safetensors = pytest.importorskip("safetensors.numpy")

WIDTH, EXPANDED = 8, 12
SETTINGS = {"num_hidden_layers": 1, "hidden_size": WIDTH, "num_attention_heads": 2, "intermediate_size": EXPANDED}
SETTINGS |= {"position_embedding_type": "rotary", "token_dropout": True, "layer_norm_eps": 1e-5}
TOKENS = 0.002 * np.random.default_rng(0).standard_normal((33, WIDTH), np.float32)


def saved(folder, **changes):
    """The network's one layer adds nothing, so it only normalises the tokens' vectors."""
    shapes = {f"attention.{name}": (WIDTH, WIDTH) for name in ("self.query", "self.key", "self.value", "output.dense")}
    shapes |= {"attention.LayerNorm": (WIDTH,), "LayerNorm": (WIDTH,)}
    shapes |= {"intermediate.dense": (EXPANDED, WIDTH), "output.dense": (WIDTH, EXPANDED)}
    weights = {f"encoder.layer.0.{name}": np.zeros(shape, np.float32) for name, shape in shapes.items()}
    weights["encoder.emb_layer_norm_after"] = np.ones(WIDTH, np.float32)
    arrays = {f"{name}.weight": weight for name, weight in weights.items()}
    arrays |= {f"{name}.bias": np.zeros(len(weight), np.float32) for name, weight in weights.items()}
    safetensors.save_file(arrays | {"embeddings.word_embeddings.weight": TOKENS}, folder / "model.safetensors")
    (folder / "config.json").write_text(json.dumps(SETTINGS | changes))
    return folder


@pytest.mark.parametrize(("dropout", "epsilon"), [(True, 1e-5), (False, 1e-5), (True, 1e-12)])
def test_the_configuration_is_obeyed(tmp_path, dropout, epsilon):
    model = ja.nn.load_language_model(saved(tmp_path, token_dropout=dropout, layer_norm_eps=epsilon))
    x = TOKENS[4:7] * (0.88 if dropout else 1)
    expected = (x - x.mean(1, keepdims=True)) / np.sqrt(x.var(1, keepdims=True) + epsilon)
    np.testing.assert_allclose(model.embed(["LAG"])[0], expected, atol=1e-5)


def test_an_error_names_the_file_at_fault(tmp_path):
    for file, other in [("config.json", "model.safetensors"), ("model.safetensors", "config.json")]:
        (saved(tmp_path) / file).write_text("")
        with pytest.raises(ja.InputError, match=f"delete .*{file}") as raised:
            ja.nn.load_language_model(tmp_path)
        assert other not in str(raised.value)
    with pytest.raises(ja.InputError, match=r"config\.json or model\.safetensors"):
        ja.nn.load_language_model(saved(tmp_path, hidden_size=16))
    with pytest.raises(ja.InputError, match="position_embedding_type is not that of ESM-2"):
        ja.nn.load_language_model(saved(tmp_path, position_embedding_type="absolute"))


class Forbidden(Exception):
    response = SimpleNamespace(status_code=403)


@pytest.mark.parametrize(
    ("cause", "is_offline", "said"),
    [
        (Forbidden(), False, "status 403"),
        (OSError(errno.ENOSPC, "No space left"), False, "No space left.*HF_HUB_CACHE"),
        (OSError(errno.ECONNREFUSED, "Refused"), False, "is there a network"),
        (ConnectionError(), True, "HF_HUB_OFFLINE"),
    ],
)
def test_a_download_sends_no_token_and_names_why_it_failed(monkeypatch, cause, is_offline, said):
    def fail(*_, token=None, **__):
        raise FileNotFoundError from (cause if token is False else None)

    monkeypatch.setattr(hub, "try_to_load_from_cache", lambda *_, **__: None)
    monkeypatch.setattr(hub, "hf_hub_download", fail)
    monkeypatch.setattr(hub.constants, "HF_HUB_OFFLINE", is_offline)
    with pytest.raises(ja.InputError, match=said):
        ja.nn.load_language_model("esm2-150m")
