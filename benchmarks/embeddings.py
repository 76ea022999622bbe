"""The language models' embeddings beside those of the `transformers` package, which needs PyTorch.

With `--fixture FILE`, it writes a few of that package's numbers for the tests.
"""

import json
from pathlib import Path

import common
import numpy as np
import torch
import transformers

import jaxalign as ja
from jaxalign.models._language_models import LANGUAGE_MODELS

GLOBIN = ja.io.read_sequences(Path(__file__).parents[1] / "examples/globins.fasta").sequences[0]
SEQUENCE = GLOBIN[:60] + "XBZUO" + GLOBIN[60:]


def by_transformers(name, layers):
    release = LANGUAGE_MODELS[name]
    tokenizer = transformers.AutoTokenizer.from_pretrained(release.repository, revision=release.revision)
    network = transformers.EsmModel.from_pretrained(release.repository, revision=release.revision).eval()
    with torch.no_grad():
        found = network(**tokenizer(SEQUENCE, return_tensors="pt"), output_hidden_states=True)
    states = [*found.hidden_states[:-1], found.last_hidden_state]
    return np.hstack([states[layer][0, 1:-1].numpy() for layer in layers])


if __name__ == "__main__":
    options = common.arguments(__doc__, data=False, fixture="")
    for name in LANGUAGE_MODELS:
        model = ja.nn.load_language_model(name)
        layers = [model.layers // 2, model.layers]
        expected = by_transformers(name, layers)
        middle, last = np.split(abs(model.embed([SEQUENCE], layers)[0] - expected), 2, 1)
        print(
            f"{name}: the largest difference is {last.max():.1e} in the last layer, and {middle.max():.1e} in the",
            end=" ",
        )
        print(f"middle one, whose numbers reach {abs(expected).max():.0f}")
        if options.fixture and name == "esm2-8m":
            values = expected[::16, ::80].astype(float).round(6).tolist()
            stored = {"sequence": SEQUENCE, "layers": layers, "every_residue": 16, "every_number": 80, "values": values}
            Path(options.fixture).write_text(json.dumps(stored) + "\n")
