from dtlc.frontends.cli import main

main()
