import nysbench


@nysbench.hookimpl
def nysbench_kernels() -> list[type]:
    return []
