from kalpick.cli import main

main()
