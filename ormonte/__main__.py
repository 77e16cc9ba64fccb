from ormonte.cli import main

main()
