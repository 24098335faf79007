import nysbench


@nysbench.hookimpl
def nysbench_generators() -> list[type]:
    return []
