from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

from threadpoolctl import threadpool_info, threadpool_limits

import pfail
from support import standard


def blas_threads():
    return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}


def test_two_surrogates_on_two_threads():
    def run(meet):
        def model(a, b):
            meet()
            return 3 - a - 0.1 * b * b

        problem = standard(pfail.BlackBox(model, vectorized=True), "a b")
        return pfail.surrogate(problem, max_calls=24, seed=1)

    alone = run(lambda: None)
    # They meet in each call, and so start to learn at the same moment.
    both = Barrier(2, timeout=120)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as pool:
        before = blas_threads()
        assert list(pool.map(run, [both.wait] * 2)) == [alone, alone]
        assert blas_threads() == before
