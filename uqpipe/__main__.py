from uqpipe._cli import main

main()
