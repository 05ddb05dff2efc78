from escd._commands import main

main()
