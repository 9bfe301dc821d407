"""When must the vessel nozzle be inspected, and how long does a clean inspection hold?

Run it as `python examples/inspection_plan.py`. It writes `inspection_plan.png`.
"""

from pathlib import Path

import pfail

LEAST_BETA = 3.1
INSPECTED_IN = 10

nozzle = pfail.load(Path(__file__).with_name("vessel_nozzle.toml"))
# The nozzle is whole, and the inspection finds no crack: one of depth a escapes with this chance.
when = {"year": INSPECTED_IN}
inspected = nozzle.given("critical_opening > opening", at=when)
inspected = inspected.given(likelihood="exp(-a / 1.5)", at=when)

ax = None
for title, problem, first in (("As built", nozzle, 1), ("Inspected", inspected, INSPECTED_IN + 2)):
    years = range(first, 61, 2)
    curve = pfail.lifetime(
        problem, time="year", at=years, method="estimate", target_cov=0.03, seed=1
    )
    safe = curve.at[curve.beta >= LEAST_BETA]
    told = f"up to year {safe[-1]:g}" if len(safe) else "in no year"
    print(f"{title}: beta is at least {LEAST_BETA} {told}.")
    ax = curve.plot(ax=ax)
ax.figure.savefig("inspection_plan.png")
