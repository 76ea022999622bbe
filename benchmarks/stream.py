"""`stream_log_likelihood` on real protein pairs of mixed length, drawn again and again; each size in a new process."""

import itertools
import sys

import common


def measure(data, count):
    import jax
    import numpy as np

    import jaxalign as ja

    compilations = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compilations.append(seconds) if event.endswith("backend_compile_duration") else None
    )
    pairs = [ja.io.read_alignment(path).sequences for path in sorted((data / "homstrad_pairs").iterdir())]
    model = ja.Model(ja.CumulativeIndel(0.03, 0.03, 0.7, 0.7), ja.LG())

    def drawn(count):
        return itertools.islice(itertools.cycle(pairs), count)

    def seconds(count):
        return common.seconds(lambda: sum(ja.stream_log_likelihood(model, drawn(count), 1.0)))

    first, elapsed, compiled = seconds(1000), seconds(count), len(compilations)
    speed = sum(len(x) * len(y) for x, y in drawn(count)) / elapsed / 1e6
    alike = [pair for pair in pairs if all(250 <= len(s) <= 350 for s in pair)] * 8
    batch = [ja.encode(side, ja.PROTEIN) for side in zip(*alike)]
    best = common.fastest({0: lambda: np.asarray(ja.log_likelihood(model, *batch, 1.0))})[0]
    share = speed * best * 1e6 / sum(len(x) * len(y) for x, y in alike)
    print(
        f"{count:,} pairs: {elapsed:.1f} s after {first:.1f} s for {compiled} compilations;"
        f" {speed:.0f} million cells a second, {share:.0%} of the rate of sweep.py",
        end="",
    )


if __name__ == "__main__":
    options = common.arguments(__doc__, counts="100000 1000000", child=0)
    if options.child:
        sys.exit(measure(options.data, options.child))
    for count in options.counts.split():
        run = common.run(sys.executable, __file__, options.data, "--child", count)
        print(f"{run.stdout}; {run.megabytes:.0f} MB")
