"""`make validate`: every coverage study."""

from benchmarks import harness
from benchmarks.coverage import (
    capacity,
    comparing,
    gates,
    history,
    law,
    pairing,
    queues,
    rates,
    real,
    series,
    stopping,
    suites,
    tails,
    ticks,
    wander,
)

STUDIES = {
    "traces": real.study,
    "sizes": real.sizes_and_levels,
    "launches": real.launches,
    "wander": wander.study,
    "price": series.price,
    "short-queues": series.short_queues,
    "series": series.study,
    "peers": series.beside_peers,
    "changes": series.changes,
    "rates": rates.study,
    "ticks": ticks.study,
    "queues": queues.default,
    "queue-methods": queues.study,
    "law": law.study,
    "law-paper": law.paper,
    "compare": comparing.study,
    "bench": pairing.study,
    "bench-peers": pairing.beside_peers,
    "revisions": pairing.revisions,
    "suites": suites.study,
    "history": history.study,
    "history-simulated": history.simulated,
    "tails": tails.study,
    "capacity": capacity.study,
    "capacity-real": capacity.real,
    "stopping": stopping.study,
    "gates": gates.gates,
    "overload": gates.overload,
}

if __name__ == "__main__":
    harness.main(STUDIES, "validation.md")
