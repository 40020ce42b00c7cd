"""The words by which the name and labels of a series say what it measures."""

# Labels, best first.
HOST_LABELS = (
    "node",
    "nodename",
    "k8s_node_name",
    "kubernetes_io_hostname",
    "host",
    "hostname",
    "host_name",
    "machine",
)
SUBJECT_LABELS = (
    *("service", "service_name", "container", "container_name", "pod", "pod_name", "k8s_pod_name", "app"),
    *("application", "deployment", "command", "process", "groupname", "name", "job", "id", "instance"),
)
# Jobs and services that collect the counters of others, and so do not say whose they are.
COLLECTORS = r"node|.*exporter|.*cadvisor|kubelet|kubernetes-.*|/"

PROCESSOR = {"cpu", "cpus", "vcpu", "processor", "core", "cores", "millicores", "mcores", "mcpu", "nanocores", "busy"}
PROCESSOR |= {"util", "utilization", "utilisation", "cpuutilization", "cputime", "utime", "stime", "jiffies"}
# Seconds in a unit of a running total. Linux reports its ticks in hundredths of a second.
TIME_UNITS = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
TIME_UNITS |= dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3)
TIME_UNITS |= dict.fromkeys(("us", "µs", "usec", "micros", "microseconds"), 1e-6)
TIME_UNITS |= dict.fromkeys(("ns", "nsec", "nanos", "nanoseconds"), 1e-9) | {"ticks": 0.01, "jiffies": 0.01}
CORE_UNITS = {"millicores": 1e-3, "mcores": 1e-3, "mcpu": 1e-3, "nanocores": 1e-9, "cores": 1.0}
CORE_UNITS |= {"rate": 1.0, "irate": 1.0}
PER_CENT = {"pct", "percent", "percentage", "perc"}
SHARE = {"share", "ratio", "fraction"}
UTILISATION = {"util", "utilization", "utilisation", "cpuutilization"}
FILLERS = {"usage", "used", "use", "total", "time", "value", "all", "sum", "avg", "mean", "average", "load", "of", "by"}
FILLERS |= {"process", "container", "node", "host", "machine", "windows", "cumulative", "namespace", "pod"}
OF_THE_MEASURE = PROCESSOR | {*TIME_UNITS, *CORE_UNITS} | PER_CENT | SHARE | UTILISATION | FILLERS

# The parts of processor time. A guest's time is already within that of the user.
NOT_BUSY = {"idle", "iowait", "wait"}
USER, SYSTEM = {"user", "usr", "utime"}, {"system", "sys", "stime", "privileged"}
MODES = NOT_BUSY | USER | SYSTEM | {"nice", "irq", "softirq", "soft", "steal"}

# These are not time spent working, even beside the word cpu.
OTHER_MEASURES = {"limit", "limits", "request", "requests", "quota", "period", "periods", "shares", "throttled"}
OTHER_MEASURES |= {"throttles", "count", "num", "number", "online", "capacity", "allocatable", "guest", "info"}
OTHER_MEASURES |= {"frequency", "hertz", "mhz", "temp", "temperature", "celsius", "pressure", "created", "credits"}
OTHER_MEASURES |= {"mem", "memory", "rss", "vsz", "heap", "ram", "swap", "bytes", "kb", "mb", "gb", "kib", "mib", "gib"}
OTHER_MEASURES |= {"disk", "net", "network", "io", "iops", "gpu", "loadavg", "load1", "load5", "load15", "classes"}
# Nor are these, unless the word cpu is there too.
USUALLY_OTHER = {"req", "reqs", "rps", "qps", "tps", "rpm", "hits", "calls", "errors", "throughput", "rate", "load"}
USUALLY_OTHER |= {"latency", "duration", "response", "p50", "p90", "p95", "p99", "uptime", "elapsed", "interval"}
USUALLY_OTHER |= {"threads", "connections", "sessions", "users", "queue", "fds", "restarts", "id", "uid", "index"}
USUALLY_OTHER |= {"row", "unnamed", "rx", "tx", "packets", "status", "port", "up", "size"}
