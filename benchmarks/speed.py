"""`make bench`: every speed and memory benchmark."""

from benchmarks import harness
from benchmarks.costs import analysis, clients, folders, recording, tracing

STUDIES = {
    "recording": recording.calls,
    "tracing": tracing.calls,
    "tracing-packages": tracing.packages,
    "import": recording.importing,
    "memory": recording.memory,
    "start": analysis.starting,
    "intervals": analysis.intervals,
    "scale": analysis.scale,
    "any-size": folders.any_size,
    "reading": analysis.reading,
    "simulator": analysis.simulator,
    "clients": clients.clients,
    "locust": clients.locust,
}

if __name__ == "__main__":
    harness.main(STUDIES, "benchmarks.md")
