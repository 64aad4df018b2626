from canita.cli import main

main()
