import nysbench


@nysbench.hookimpl
def nysbench_selectors() -> list[type]:
    return []
