"""Prometheus metrics. No label takes a fish, a receiver or any other text from outside."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        messages = self._counter("messages", "Records and unreadable messages, by what became of them", "outcome")
        self.accepted, self.duplicate, self.rejected, self.shed = (
            messages.labels(outcome) for outcome in ("accepted", "duplicate", "rejected", "shed")
        )
        self.unattributed = self._counter("unattributed_detections", "Detections of no known fish or place")
        self.published = self._counter("published", "Messages that the broker took from the service")
        self.unsent = self._counter("unsent_lagged", "Lagged rows that were not published, for want of a broker")
        self.recoveries = self._counter("recoveries", "Gaps that were run again to reach a detection")
        self.restarts = self._counter("filter_restarts", "Filters that started afresh at a detection")
        self.rewinds = self._counter("rewinds", "Returns to a checkpoint for late records")
        self.faults = self._counter("faults", "Failures to advance a fish")
        self.latency = self._histogram(
            "latency_seconds", "From a detection's arrival to its estimate's publication", _SECONDS
        )
        self.commit = self._histogram("commit_seconds", "Time to commit a batch to the journal", _SECONDS)
        self.planning = self._histogram("planning_seconds", "Time to plan for the vessels", _SECONDS)
        self.ess = self._histogram(
            "ess_ratio", "Effective sample size over particles", (0.001, 0.01, 0.03, 0.1, 0.3, 0.5, 1)
        )
        self.backlog = self._gauge("backlog", "Items that wait", "queue")
        self.connected = self._gauge("broker_connected", "1 while subscribed to the broker")
        self.writable = self._gauge("storage_writable", "1 unless writes to the state folder are failing")
        self.study_current = self._gauge("study_current", "0 while an edit to the study is refused")
        self.silent_receivers = self._gauge("silent_receivers", "Deployed receivers whose heartbeats have stopped")
        self.disk_free = self._gauge("disk_free_bytes", "Free space under the state folder")
        self.clock = self._gauge("clock_seconds", "The service's time")

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"livetrack_{name}", text, labels, registry=self.registry)

    def _gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(f"livetrack_{name}", text, labels, registry=self.registry)

    def _histogram(self, name: str, text: str, buckets: tuple[float, ...]) -> Histogram:
        return Histogram(f"livetrack_{name}", text, buckets=buckets, registry=self.registry)
