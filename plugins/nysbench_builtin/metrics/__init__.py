import nysbench


@nysbench.hookimpl
def nysbench_metrics() -> list[type]:
    return []
