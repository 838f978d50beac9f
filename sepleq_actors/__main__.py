from sepleq_actors.cli import main

main()
