import nysbench


@nysbench.hookimpl
def nysbench_stabilizers() -> list[type]:
    return []
