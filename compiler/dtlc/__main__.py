from dtlc.cli import main

main()
