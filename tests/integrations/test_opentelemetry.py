import gc
import sqlite3

import pytest
from opentelemetry import trace
from opentelemetry.instrumentation.sqlite3 import SQLite3Instrumentor
from opentelemetry.sdk.trace import TracerProvider

import timingkit as tk
from timingkit.integrations.opentelemetry import TimingSpanProcessor

SECOND = 10**9


def traced(**options):
    collector, provider = tk.Collector(), TracerProvider(shutdown_on_exit=False)
    provider.add_span_processor(processor := TimingSpanProcessor(collector, **options))
    return collector, provider, processor


def test_overlapping_children_cover_their_parent_once():
    collector, provider, _ = traced()
    tracer = provider.get_tracer("test")
    parent = tracer.start_span("GET", kind=trace.SpanKind.SERVER, start_time=100 * SECOND)
    parent.update_name("GET /a")
    context = trace.set_span_in_context(parent)
    for began, ended in ((101, 104), (102, 106), (108, 109)):
        tracer.start_span("query", context, start_time=began * SECOND).end(ended * SECOND)
    parent.set_attribute("http.response.status_code", 503), parent.set_status(trace.StatusCode.ERROR)
    parent.end(110 * SECOND)
    report = collector.report()
    assert [(each.name, each.total) for each in (*report.tree, *report.tree[0].children)] == [
        ("GET /a", 10),
        ("query", 8),
    ]
    assert (report["GET /a"].self_time, report["GET /a"].failures) == (pytest.approx(4), {"503": 1})


def test_a_real_instrumentation_reports_here_within_a_timed_call():
    collector, provider, _ = traced(attributes=["db.system"])
    cursor = SQLite3Instrumentor().instrument_connection(sqlite3.connect(":memory:"), tracer_provider=provider).cursor()
    with collector.timed("job"):
        for _ in range(3):
            cursor.execute("SELECT 1")
        with pytest.raises(sqlite3.OperationalError):
            cursor.execute("SELECT secret")
    report = collector.report(by="db.system")
    select = report["SELECT {db.system=sqlite}"]
    assert (select.count, select.failures) == (4, {"OperationalError": 1})
    assert [each.name for each in report.tree[0].children] == ["SELECT {db.system=sqlite}"]
    assert "secret" not in collector.events().to_csv()


def test_a_span_that_is_never_ended_is_forgotten():
    collector, provider, processor = traced()
    provider.get_tracer("test").start_span("lost")
    gc.collect()
    assert (processor._open_spans, len(collector.events())) == ({}, 0)
    with pytest.raises(tk.InputError, match="attributes"):
        TimingSpanProcessor(attributes=3)


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({"rpc.response.status_code": "UNAVAILABLE", "error.type": "UNAVAILABLE"}, "UNAVAILABLE"),
        ({"db.response.status_code": "08P01", "error.type": "08P01"}, "08P01"),
        ({"error.type": "TimeoutError"}, "TimeoutError"),
        ({"error.type": "_OTHER"}, "KeyError"),
    ],
)
def test_a_failures_cause_follows_the_current_conventions(attributes, cause):
    collector, provider, _ = traced()
    with provider.get_tracer("test").start_as_current_span("call", attributes=attributes) as span:
        span.record_exception(KeyError("It was handled."))
        span.set_status(trace.StatusCode.ERROR)
    assert collector.report()["call"].failures == {cause: 1}
