"""Time nysbench and its peers alternately, on the same data and threads, and print ratios.

Needs the extra `peers`. Covertype comes from NYSBENCH_DATA, or is downloaded.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import fpsample
import numpy as np
from sklearn import kernel_approximation
from sklearn.cluster import KMeans
from sklearn.metrics.pairwise import rbf_kernel

import nysbench
from nysbench.toolkit import sample_rows

Step = Callable[[], Any]


@dataclass(frozen=True)
class Match:
    name: str
    ours: Step
    peer_name: str
    peer: Step
    target: float | None  # the least acceptable ratio of the peer's time to ours
    our_error: Callable[[Any], float]
    peer_error: Callable[[Any], float] | None


def matches(X: np.ndarray, m: int) -> list[Match]:
    problem = nysbench.Problem(X, "gaussian")
    kernel: Any = problem.kernel
    gamma, (n, d) = kernel.sigma**-2, X.shape
    judged = sample_rows(n, 3000)
    K = problem.block(judged, judged)
    some = nysbench.select(X, m, "uniform")

    def error_of(approx: nysbench.Approximation) -> float:
        return nysbench.evaluate(approx, "frobenius_rel", judged)["frobenius_rel"]

    def error_with(landmarks: Any) -> float:
        return error_of(nysbench.approximate(problem, landmarks=landmarks))

    def error_of_features(F: np.ndarray) -> float:
        return float(np.linalg.norm(K - F[judged] @ F[judged].T) / np.linalg.norm(K))

    def error_of_block(C: np.ndarray) -> float:
        rows = judged[:300]
        exact = np.exp(-gamma * ((X[rows, None] - some.points) ** 2).sum(axis=2))
        return float(np.abs(C[rows] - exact).max())

    def selecting(name: str) -> Step:
        return lambda: nysbench.select(X, m, name)

    def factoring(name: str) -> Step:
        def step() -> nysbench.Approximation:
            approx = nysbench.approximate(problem, rank=m, selector=name)
            approx.factors()
            return approx

        return step

    def kmeans() -> nysbench.Landmarks:
        model = KMeans(m, init="random", n_init=1, max_iter=5, tol=0, random_state=0)
        return nysbench.Landmarks(model.fit(X).cluster_centers_)

    side = round(((n * m**2 + 2 * n * m * d) / 2) ** (1 / 3))
    A, product = np.random.default_rng(0).random((side, side)), np.ones((side, side))

    def dgemm() -> None:
        np.matmul(A, A, out=product)

    options: dict[str, Any] = {"gamma": gamma, "n_components": m, "random_state": 0}
    return [
        Match("anchor-net", selecting("anchor-net"), "KMeans", kmeans, 4, error_with, error_with),
        Match(
            "fps", selecting("fps"),
            "fpsample", lambda: fpsample.fps_sampling(X, m, start_idx=0).astype(int),
            6, error_with, error_with,
        ),
        Match("kmeans", selecting("kmeans"), "KMeans", kmeans, 1, error_with, error_with),
        Match(
            "kernel block", lambda: problem.block(None, some),
            "rbf_kernel", lambda: rbf_kernel(X, some.points, gamma=gamma),
            1.6, error_of_block, error_of_block,
        ),
        Match(
            "Nystroem", lambda: nysbench.Nystroem(selector="uniform", **options).fit_transform(X),
            "Nystroem", lambda: kernel_approximation.Nystroem(**options).fit_transform(X),
            1.8, error_of_features, error_of_features,
        ),
        Match("rpcholesky + factor", factoring("rpcholesky"), "dgemm", dgemm, 0.4, error_of, None),
        Match("cholesky + factor", factoring("cholesky"), "dgemm", dgemm, None, error_of, None),
        Match("rls + factor", factoring("rls"), "dgemm", dgemm, None, error_of, None),
        Match("rls-x + factor", factoring("rls-x"), "dgemm", dgemm, None, error_of, None),
    ]  # fmt: skip


def seconds(step: Step) -> float:
    time.sleep(0.3)  # the other side's BLAS threads spin for a while after its last call
    start = time.perf_counter()
    result = step()
    elapsed = time.perf_counter() - start
    del result
    return elapsed


def play(match: Match, rounds: int) -> str:
    our_error = match.our_error(match.ours())  # these first calls are the warm-up
    peer_result = match.peer()
    peer_error = f"{match.peer_error(peer_result):.1e}" if match.peer_error else ""
    del peer_result
    times = [(seconds(match.ours), seconds(match.peer)) for _ in range(rounds)]
    ours, peer = map(statistics.median, zip(*times, strict=True))
    target = "" if match.target is None else f"{match.target:g}"
    verdict = target and ("met" if peer / ours >= float(target) else "MISSED")
    cells = [match.name, f"{ours:.2f}", match.peer_name, f"{peer:.2f}", f"{peer / ours:.2f}"]
    return f"| {' | '.join([*cells, f'{target} {verdict}', f'{our_error:.1e}', peer_error])} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run just the rows that start with these words")
    parser.add_argument("--data", default="covertype")
    parser.add_argument("--landmarks", type=int, default=500)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()
    X = nysbench.load_dataset(options.data).X
    print(f"{options.data} {X.shape}, {options.landmarks} landmarks, {options.threads} threads\n")
    print("| Ours | s | Against | s | Ratio | Target | Our error | Its error |")
    print("|---" * 8 + "|")
    with nysbench.limit_threads(options.threads):
        for match in matches(X, options.landmarks):
            if match.name.startswith(tuple(options.only) or ""):
                print(play(match, options.rounds), flush=True)


if __name__ == "__main__":
    main()
