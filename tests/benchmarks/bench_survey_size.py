"""Do the cost of a star and the peak memory stay flat from 500 to 5,000 full stars?

python -m tests.benchmarks.bench_survey_size [SMALL LARGE]
"""

import sys
import tempfile

from tests.benchmarks._survey import measure, prepare_full_stars

FEW = 4


def main(small=500, large=5000):
    with tempfile.TemporaryDirectory() as folder:
        prepare_full_stars(folder, 2, FEW, small, large)
        measure(folder, 2, workers=2)  # compiles, if need be
        start, *runs = (measure(folder, stars, workers=2) for stars in (FEW, small, large))
    figures = []
    for stars, run in zip((small, large), runs, strict=True):
        cpu = run.client_cpu + run.worker_cpu - start.client_cpu - start.worker_cpu
        figures.append((cpu / (stars - FEW), run.client_bytes / 1e6, run.worker_bytes / 1e6))
    print(f"\nstart-up, taken off the CPU times: {start.client_cpu + start.worker_cpu:.1f} s")
    print(f"{'':24}{small:>9}{large:>9}    ratio")
    names = ("CPU seconds a star", "client's peak, MB", "worker's peak, MB")
    for name, first, second in zip(names, *figures, strict=True):
        print(f"{name:24}{first:9.4g}{second:9.4g}{second / first:9.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
