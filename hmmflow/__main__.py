from hmmflow.cli import main

main()
