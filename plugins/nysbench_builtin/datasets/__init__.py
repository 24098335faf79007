import nysbench


@nysbench.hookimpl
def nysbench_datasets() -> list[type]:
    return []
