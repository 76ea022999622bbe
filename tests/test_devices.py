"""Devices and hosts are set when JAX starts, so these run in processes of their own."""

import json
import os
import signal
import socket
import subprocess
import sys
import time

import jax
import numpy as np
import oracles
import pytest

import jaxalign as ja

MODEL = ja.Model(ja.RS07(0.1, 0.6), ja.JC69())
PAIRS = (["ACGTTGCA", "ACGTAC", "", "GGATTACA"], ["ACGTGCA", "ACTTAC", "AC", "GGTTTACAA"])
SHARDED = """
import json, sys, jax, jaxalign as ja
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_disable_most_optimizations", True)
model = ja.Model(ja.RS07(0.1, 0.6), ja.JC69())
x, y = (ja.encode(side, ja.DNA) for side in json.loads(sys.argv[1]))

def total(t, x, y):
    values = ja.log_likelihood(model, x, y, t)
    return values.sum(), values

with jax.set_mesh(jax.make_mesh((2,), ("pairs",), (jax.sharding.AxisType.Explicit,))):
    slope, values = jax.jit(jax.grad(total, has_aux=True))(0.3, *jax.device_put((x, y), jax.P("pairs")))
shards = [shard.data.tolist() for shard in values.addressable_shards]
print(json.dumps({"shards": shards, "slope": float(slope), "rows": [pair.rows for pair in ja.align(model, x, y, 0.3)]}))
"""
ON_DEVICES = """
import json, jax, numpy as np, jaxalign as ja
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_disable_most_optimizations", True)
model = ja.Model(ja.RS07(0.1, 0.6), ja.JC69())
pairs = ja.sim.simulate(jax.random.key(0), model, 0.3, 40, 8)
x, y = (ja.encode(side, ja.DNA) for side in zip(*(pair.sequences for pair in pairs)))
found = [ja.fit.maximize(model, x, y, 0.1).t, ja.fit.distances(model, x[:3]).sum()]
kinds = jax.sharding.AxisType
for kind, f in ((kinds.Auto, ja.log_likelihood), (kinds.Explicit, jax.jit(ja.log_likelihood))):
    mesh = jax.make_mesh((jax.device_count(),), ("pairs",), (kind,))
    a, b = jax.device_put((x, y), jax.NamedSharding(mesh, jax.P("pairs")))
    with jax.set_mesh(mesh):
        values = f(model, a, b, 0.3)
        assert values.addressable_shards[0].data.size == 8 // jax.device_count()
        found += [*np.asarray(values), jax.grad(lambda t: f(model, a, b, t).sum())(0.3)]
print(json.dumps(list(map(float, found))))
"""
UNDER_THE_CALLERS_MESH = """
import sys, jax, numpy as np, jaxalign as ja
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_disable_most_optimizations", True)
model = ja.Model(ja.RS07(0.05, 0.6), ja.JC69())
x, y = ja.encode(["ACGTTGCA", "ACGTAC"], ja.DNA), ja.encode(["ACGTGCA", "ACTTAC"], ja.DNA)
split = jax.P("pairs")

def likelihoods(t, x, y):
    return ja.log_likelihood(model, x, y, t)

def results(f, *pairs):
    total = lambda t, *pairs: f(t, *pairs).sum()
    second = [jax.hessian(total)] * (sys.argv[1] == "hessian")
    return np.concatenate([np.ravel(jax.jit(g)(0.3, *pairs)) for g in (f, jax.grad(total), *second)])

def own_lattice(vectors):
    return ja.dp.log_partition(ja.dp.Lattice((0, 1, 2), np.ones((3, 3)), (ja.dp.Vectors(vectors, vectors), None, None)))

vectors = np.random.default_rng(0).random((2, 5, 3))
totals = jax.vmap(own_lattice)(vectors)
expected, rows = results(likelihoods, x, y), ja.align(model, x, y, 0.3)
for kind in (jax.sharding.AxisType.Explicit, jax.sharding.AxisType.Auto):
    with jax.set_mesh(jax.make_mesh((2,), ("pairs",), (kind,))):
        pairs = jax.device_put((x, y), split)
        by_shard = jax.shard_map(likelihoods, in_specs=(jax.P(), split, split), out_specs=split)
        for f in (likelihoods, by_shard, jax.vmap(likelihoods, (None, 0, 0))):
            np.testing.assert_allclose(results(f, *pairs), expected, rtol=1e-10, equal_nan=False)
        np.testing.assert_allclose(jax.vmap(own_lattice)(jax.device_put(vectors, split)), totals, rtol=1e-10)
        assert ja.align(model, x, y, 0.3) == rows
"""
DENSE_MODELS_IN_SHARD_MAP = """
import jax, numpy as np, jaxalign as ja
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_disable_most_optimizations", True)
x, y = ja.encode(["ACGTTGCA", "ACGTAC"], ja.DNA), ja.encode(["ACGTGCA", "ACTTAC"], ja.DNA)
split = jax.P("pairs")
for indel in (ja.ChopTable([(0, 0, 0.8), (0, 1, 0.1), (1, 0, 0.1)]), ja.PIP(2.0, 0.2)):
    def results(t, x, y):
        model = ja.Model(indel, ja.JC69())
        return ja.log_likelihood(model, x, y, t) + ja.match_posteriors(model, x, y, t)[:, 1, 1]

    def with_gradient(f, *pairs):
        return jax.jit(jax.value_and_grad(lambda t, *pairs: f(t, *pairs).sum()))(0.3, *pairs)

    expected = with_gradient(results, x, y)
    assert np.isfinite(expected).all()
    with jax.set_mesh(jax.make_mesh((2,), ("pairs",))):
        by_shard = jax.shard_map(results, in_specs=(jax.P(), split, split), out_specs=split)
        np.testing.assert_allclose(with_gradient(by_shard, *jax.device_put((x, y), split)), expected, rtol=1e-10)
"""


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    return os.environ | {"JAXALIGN_CACHE": str(tmp_path_factory.mktemp("cache"))}


def start(environment, *arguments):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.Popen(command, env=environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE)


def output(process):
    out, err = process.communicate(timeout=400)
    assert process.returncode == 0, err
    return out and json.loads(out)


def test_each_of_two_devices_computes_its_own_half_of_a_batch(environment):
    found = output(start(environment | {"JAX_NUM_CPU_DEVICES": "2"}, "-c", SHARDED, json.dumps(PAIRS)))
    x, y = (ja.encode(side, ja.DNA) for side in PAIRS)
    values = ja.log_likelihood(MODEL, x, y, 0.3)
    np.testing.assert_allclose(found["shards"], values.reshape(2, 2), rtol=1e-10, equal_nan=False)
    slope = oracles.finite_differences(lambda t: ja.log_likelihood(MODEL, x, y, float(t[0])).sum(), [0.3])
    assert found["slope"] == pytest.approx(slope[0], rel=1e-6)
    assert found["rows"] == [list(pair.rows) for pair in ja.align(MODEL, x, y, 0.3)]


@pytest.mark.parametrize(("engine_name", "order"), [("", "gradient"), ("", "hessian"), ("scan", "gradient")])
@pytest.mark.slow
def test_under_the_callers_own_shard_map_mesh_and_sharded_vmap(environment, engine_name, order):
    settings = {"JAX_NUM_CPU_DEVICES": "2", "JAXALIGN_ENGINE": engine_name}
    assert not output(start(environment | settings, "-c", UNDER_THE_CALLERS_MESH, order))


@pytest.mark.slow
def test_chops_and_pip_inside_the_callers_shard_map(environment):
    assert not output(start(environment | {"JAX_NUM_CPU_DEVICES": "2"}, "-c", DENSE_MODELS_IN_SHARD_MAP))


@pytest.mark.slow
def test_four_devices_agree_with_one(environment):
    one, four = [start(environment | {"JAX_NUM_CPU_DEVICES": count}, "-c", ON_DEVICES) for count in "14"]
    np.testing.assert_allclose(output(four), output(one), 1e-7, equal_nan=False)


@pytest.mark.slow
def test_two_hosts_agree_with_one_and_resume_after_one_dies(environment, tmp_path):
    for k, pair in enumerate(ja.sim.simulate(jax.random.key(0), MODEL, 0.3, 100, 3)):
        ja.io.write_alignment(tmp_path / f"{k}.fasta", pair)
    command, checkpoint = (
        ("-m", "jaxalign", "fit", *tmp_path.glob("*.fasta"), "--model", "rs07"),
        tmp_path / "checkpoint",
    )

    def cluster(*flags):
        with socket.create_server(("127.0.0.1", 0)) as free:
            address = f"127.0.0.1:{free.getsockname()[1]}"
        flags += ("--checkpoint", checkpoint, "--coordinator", address, "--processes", 2, "--process-id")
        return [start(environment, *command, *flags, k) for k in range(2)]

    alone, (first, second) = output(start(environment, *command)), cluster("--search", "grid")
    while not checkpoint.exists() and first.poll() is None:
        time.sleep(0.05)
    second.kill()
    assert "error: lost contact" in first.communicate(timeout=200)[1] and first.returncode == 1
    assert not ja.io.load_fit(checkpoint).converged

    first, second = cluster()
    out, err = first.communicate(timeout=400)
    assert "resuming" in err and not output(second)
    assert json.loads(out)["log_likelihood"] == pytest.approx(alone["log_likelihood"], abs=1e-4)
    for key, value in alone["estimates"]["t"].items():
        assert json.loads(out)["estimates"]["t"][key] == pytest.approx(value, rel=0.01)


LISTENING = """
import signal
from jaxalign.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)  # which a job in the background of a shell lacks
main()
"""
HELD = ("--model", "rs07", "--substitution", "jc69", "--set", "rate=0.1", "--set", "ext=0.6", "--set", "t=0.3")


@pytest.fixture
def two_processes(environment, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.fa").write_text("")
    for k in (0, 1):
        (tmp_path / f"{k}.fa").write_text(f">x\n{PAIRS[0][k]}\n>y\n{PAIRS[1][k]}\n")
    started = []

    def run(command, held=HELD):
        with socket.create_server(("127.0.0.1", 0)) as free:
            flags = ("--coordinator", f"127.0.0.1:{free.getsockname()[1]}", "--processes", 2, "--process-id")
        started.extend(start(environment, "-c", LISTENING, *command.split(), *held, *flags, k) for k in range(2))
        return started[-2:]

    yield run
    for process in started:
        process.kill()


@pytest.mark.parametrize(
    ("command", "good"),
    [("fit bad.fa 0.fa", 1), ("fit 0.fa bad.fa 1.fa", 2), ("align 0.fa bad.fa 1.fa --out-dir out", 2)],
)
@pytest.mark.slow
def test_a_cluster_finishes_the_files_beside_a_bad_one(two_processes, tmp_path, command, good):
    for process in two_processes(f"{command} --report report.json"):
        err = process.communicate(timeout=200)[1]
        assert process.returncode == 2 and "lost contact" not in err, err
    report = json.loads((tmp_path / "report.json").read_text())
    assert len(report["files"]) == good and [entry["file"] for entry in report["failed"]] == ["bad.fa"]
    if command.startswith("fit"):
        x, y = (ja.encode(side[:good], ja.DNA) for side in PAIRS)
        expected = ja.log_likelihood(MODEL._with_ends("observed"), x, y, 0.3).sum()
        assert report["log_likelihood"] == pytest.approx(float(expected))


@pytest.mark.parametrize(("files", "good"), [("bad.fa 0.fa", [0]), ("0.fa 1.fa bad.fa", [0, 1])])
@pytest.mark.slow
def test_a_cluster_shares_out_families(two_processes, tmp_path, files, good):
    for name in ("0", "1", "bad"):
        (tmp_path / f"{name}.nwk").write_text("(x:0.1,y:0.2);")
    flags = "--model tkf91 --substitution jc69 --draws 100 --log-likelihood -o fit.json"
    for process in two_processes(f"fit {files} --trees . {flags}", ()):
        err = process.communicate(timeout=300)[1]
        assert process.returncode == 2 and "lost contact" not in err, err
    fit = ja.io.load_fit(tmp_path / "fit.json")
    x, y = (ja.encode([side[k] for k in good], ja.DNA) for side in PAIRS)
    exact = float(ja.log_likelihood(fit.model, x, y, 0.3).sum())
    assert len(fit.t) == len(good) and abs(fit.log_likelihood - exact) < 4 * fit.log_likelihood_error


@pytest.mark.parametrize("stopped", [0, 1])
@pytest.mark.slow
def test_after_ctrl_c_in_one_process_the_other_finishes_its_files(two_processes, tmp_path, stopped):
    for name in ("p0", "p1"):
        os.mkfifo(tmp_path / name)
    processes = two_processes("align p0 p1 --out-dir out")
    with open(f"p{stopped}", "w"), open(f"p{1 - stopped}", "w") as other:
        processes[stopped].send_signal(signal.SIGINT)
        assert processes[stopped].wait(timeout=60) == 130
        other.write((tmp_path / "0.fa").read_text())
    err = processes[1 - stopped].communicate(timeout=200)[1]
    assert processes[1 - stopped].returncode == 1 and "lost contact" in err, err
    assert os.listdir("out") == [f"p{1 - stopped}"]


@pytest.fixture
def as_accelerator(monkeypatch):
    def turn_on():
        monkeypatch.setenv("JAXALIGN_AS_ACCELERATOR", "1")
        jax.clear_caches()

    yield turn_on
    jax.clear_caches()


def assert_lowers_for_accelerators(f, *arguments):
    text = jax.export.export(jax.jit(f), platforms=["cuda", "tpu"])(*arguments).mlir_module()
    assert "xla_cpu" not in text and "callback" not in text
    assert all("HIGHEST" in line for line in text.splitlines() if "dot_general" in line and "stablehlo" in line)


def value_and_slope(t, x, y):
    return jax.value_and_grad(lambda t: ja.log_likelihood(MODEL, x, y, t).sum())(t)


def posteriors_and_chops(t, x, y):
    chops = ja.Model(ja.ChopTable([(0, 0, 0.8), (0, 1, 0.1), (1, 0, 0.1)]), ja.GTR())
    return ja.match_posteriors(MODEL, x, y, t), ja.log_likelihood(chops, x, y, t)


def related_pairs():
    rng = np.random.default_rng(0)
    x = ["".join(rng.choice(list("ACGT"), length)) for length in (120, 110, 100)]
    return x, [s[:20] + s[24:60] + "GATTA" + s[60:].replace("AC", "GC") for s in x]


@pytest.mark.parametrize("f", [value_and_slope, pytest.param(posteriors_and_chops, marks=pytest.mark.slow)])
def test_the_accelerator_path_agrees_in_float32_and_lowers(as_accelerator, f):
    x, y = (ja.encode(side, ja.DNA) for side in related_pairs())
    expected = jax.jit(f)(np.float64(0.3), x, y)
    as_accelerator()
    for found, wanted in zip(jax.jit(f)(np.float32(0.3), x, y), expected):
        np.testing.assert_allclose(found, wanted, rtol=2e-4, atol=2e-4, equal_nan=False)
    assert_lowers_for_accelerators(f, np.float32(0.3), x, y)


@pytest.mark.slow
def test_a_stream_agrees_on_the_accelerator_path(as_accelerator):
    expected = ja.log_likelihood(MODEL, *(ja.encode(side, ja.DNA) for side in related_pairs()), 0.3)
    as_accelerator()
    assert sum(ja.stream_log_likelihood(MODEL, zip(*related_pairs()), 0.3)) == pytest.approx(float(expected.sum()))


@pytest.mark.slow
def test_odes_trees_and_simulations_lower_for_accelerators(as_accelerator):
    x, y = (ja.encode(side, ja.DNA) for side in PAIRS)
    pair, tree = ja.Alignment(["ACGT-A", "AC-TTA"], "xy"), ja.Tree([2, 2, -1], [0.1, 0.2, 0], "xy ")

    def f(t, x, y):
        cumulative = ja.CumulativeIndel(t, t, t, t)
        return (
            ja.log_likelihood(ja.Model(cumulative, ja.GTR()), x, y, t),
            ja.msa.log_likelihood(ja.Model(ja.PIP(t, t), ja.JC69()), pair, tree),
            jax.vmap(lambda key: ja.sim.skeleton(key, cumulative, t, 9, capacity=64).present)(
                jax.random.split(jax.random.key(0))
            ),
        )

    as_accelerator()
    assert_lowers_for_accelerators(f, np.float32(0.3), x, y)
