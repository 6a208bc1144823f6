from stdlang.cli import main

main()
