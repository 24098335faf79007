from nysbench.cli import main

main()
