"""The rate of two workers over that of one, by the wall clock. It needs two idle cores.

python -m tests.benchmarks.bench_survey_workers [STARS]
"""

import sys
import tempfile

from tests.benchmarks._survey import measure, prepare_full_stars

FEW = 4


def main(stars=400):
    with tempfile.TemporaryDirectory() as folder:
        prepare_full_stars(folder, 2, FEW, stars)
        measure(folder, 2, workers=1)  # compiles, if need be
        runs = [
            [measure(folder, count, workers).seconds for count in (FEW, stars)]
            for workers in (1, 2)
        ]
    rates = [(stars - FEW) / (whole - start) for start, whole in runs]
    print()
    for workers, (start, whole), rate in zip((1, 2), runs, rates, strict=True):
        print(f"{workers}: {whole:.1f} s, of which start-up {start:.1f} s; {rate:.2f} stars/s")
    print(f"two over one: {rates[1] / rates[0]:.2f} ({runs[0][1] / runs[1][1]:.2f} with start-up)")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
